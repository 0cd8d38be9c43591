//! The theta scheme. The value y = w + theta (w' - w) solves (M / (theta dt) + L) y = M w / (theta dt) + f.

use super::operator::{Coefficients, Operator};
use super::space::Space;
use crate::Effort;
use crate::case::Solver;
use crate::linear::{Extent, Extrapolator, Forecast, Preconditioned, Strategy, System, Task, Tolerance, node_matrix};
use crate::mesh::Adjacency;
use crate::parallel::{Halo, IndexMap};
use crate::petsc::{Action, Krylov, Layout, Matrix, Outcome, Petsc, Preconditioner};
use crate::physics::Step;
use crate::simd::Sliced;
use crate::simd::vectors::{dot, update};
use crate::{Error, Result};

/// What a step with LU and with incomplete LU costs on top of its iterations, in iterations with the diagonal.
const LU_WORK: f64 = 80.0;
const INCOMPLETE_LU_WORK: f64 = 200.0;
/// A guess that meets the tolerance is still improved this much. Otherwise extrapolation would let its error grow up
/// to the tolerance, and drown a small disturbance.
const LEAST_GAIN: f64 = 30.0;

/// The matrix of a step.
struct Equation<'a, const P2: bool> {
    petsc: Petsc,
    map: &'a IndexMap,
    preconditioners: &'a mut Preconditioners,
    operator: &'a Operator,
    now: &'a Coefficients<'a>,
    constant: &'a Sliced<3>,
    halo: &'a mut Halo,
    local: &'a mut [f64],
    /// The pattern and the values, once a preconditioner needs them.
    entries: &'a mut Option<(Adjacency, Vec<f64>)>,
}

impl<const P2: bool> Equation<'_, P2> {
    fn multiply(&self, local: &[f64], y: &mut [f64]) {
        self.constant.multiply(local, y);
        self.operator.add_convection_and_stabilization::<P2>(self.now, local, y);
    }
}

impl<const P2: bool> System for Equation<'_, P2> {
    fn apply(&mut self, x: &[f64], y: &mut [f64]) -> Result<()> {
        if self.local.len() == x.len() {
            // Without ghosts there is no neighbour either.
            self.multiply(x, y);
        } else {
            self.local[..x.len()].copy_from_slice(x);
            self.halo.update(self.local, 1);
            self.multiply(self.local, y);
        }
        Ok(())
    }

    fn assemble(&mut self, matrix: &mut Matrix) -> Result<()> {
        let Some((pattern, values)) = self.entries else { return Ok(()) };
        (0..pattern.rows()).for_each(|row| self.constant.copy_row(row, &mut values[pattern.span(row)]));
        self.operator.assemble_convection_and_stabilization::<P2>(self.now, pattern, values);
        matrix.set_rows(&mut |row, entries| entries.copy_from_slice(&values[pattern.span(row)]))
    }
}

/// The mass dominates a step of usual size, so the diagonal serves for all but large ones.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Method {
    Diagonal,
    IncompleteLu,
}

/// What the iterative methods keep between steps. A solve takes what it needs out, and puts it back.
struct Preconditioners {
    /// `None` if every solve is direct.
    krylov: Option<Krylov>,
    inverse_diagonal: Vec<f64>,
    incomplete: Option<(Matrix, Preconditioner)>,
}

impl<const P2: bool> Equation<'_, P2> {
    /// Factorises the present matrix incompletely. `false` means a breakdown.
    fn update_incomplete_lu(&mut self) -> Result<bool> {
        let (mut matrix, mut inverse) = match self.preconditioners.incomplete.take() {
            Some(kept) => kept,
            None => {
                let options =
                    vec![("pc_type", "asm"), ("sub_pc_factor_levels", "2"), ("sub_pc_factor_shift_type", "nonzero")];
                let matrix = self.new_matrix()?;
                let inverse = Preconditioner::new(&matrix, "vorticity_", options)?;
                (matrix, inverse)
            }
        };
        self.assemble(&mut matrix)?;
        let is_regular = inverse.update()?;
        self.preconditioners.incomplete = Some((matrix, inverse));
        Ok(is_regular)
    }

    fn precondition(&mut self, method: Method, x: &[f64], y: &mut [f64]) -> Result<()> {
        match (method, &mut self.preconditioners.incomplete) {
            (Method::IncompleteLu, Some((_, inverse))) => inverse.apply(x, y)?,
            _ => update(y, [x, &self.preconditioners.inverse_diagonal], |_, [x, inverse]| x * inverse),
        }
        Ok(())
    }
}

impl<const P2: bool> Preconditioned for Equation<'_, P2> {
    type Method = Method;
    const METHODS: &'static [Method] = &[Method::Diagonal, Method::IncompleteLu];

    fn forecast(&self, method: Method) -> Option<Forecast> {
        let set_up = if method == Method::Diagonal { 0.0 } else { INCOMPLETE_LU_WORK };
        Some(Forecast { set_up, per_iteration: 1.0, per_digit: 1.0 })
    }

    fn forecast_lu(&self, _: Extent) -> Forecast {
        Forecast { set_up: LU_WORK, per_iteration: 1.0, per_digit: 1.0 }
    }

    fn iterate(&mut self, method: Method, task: Task) -> Result<(Outcome, &'static str)> {
        let is_ready = method == Method::Diagonal || self.update_incomplete_lu()?;
        let Some(mut krylov) = self.preconditioners.krylov.take_if(|_| is_ready) else {
            return Ok((Outcome::without_preconditioner(), "none"));
        };
        let mut callback = |action, x: &[f64], y: &mut [f64]| match action {
            Action::Operator => self.apply(x, y),
            _ => self.precondition(method, x, y),
        };
        let outcome = krylov.solve(&mut callback, task.residual, task.correction, task.target, task.most);
        self.preconditioners.krylov = Some(krylov);
        Ok((outcome?, if method == Method::Diagonal { "diagonal" } else { "incomplete-lu" }))
    }

    fn new_matrix(&mut self) -> Result<Matrix> {
        let (pattern, _) = self.entries.get_or_insert_with(|| {
            let pattern = super::space::pattern(self.constant);
            let values = vec![0.0; pattern.entries()];
            (pattern, values)
        });
        node_matrix(self.petsc, self.map, pattern, 1)
    }
}

pub struct Implicit {
    petsc: Petsc,
    solver: Strategy,
    preconditioners: Preconditioners,
    guesses: Extrapolator,
    constant: Sliced<3>,
    weights: [f64; 3],
    /// The diagonal of each constant term.
    diagonals: [Vec<f64>; 3],
    entries: Option<(Adjacency, Vec<f64>)>,
    halo: Halo,
    local: Vec<f64>,
    residual: Vec<f64>,
    correction: Vec<f64>,
}

impl Implicit {
    /// Collective.
    pub fn new(petsc: Petsc, linear: &Space, mut constant: Sliced<3>, settings: &Solver) -> Result<Self> {
        let owned = linear.map.owned();
        let diagonals = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]].map(|weights| {
            constant.set_weights(weights);
            constant.diagonal()
        });
        let solver = Strategy::new(petsc, settings, Extent::new(2, 2.0 * linear.map.total() as f64), 1);
        let new_krylov = || Krylov::new(petsc, Layout::Whole(owned), "", &[], settings.rtol, settings.max_iterations);
        let krylov = solver.may_iterate().then(new_krylov).transpose()?;
        Ok(Self {
            petsc,
            solver,
            preconditioners: Preconditioners { krylov, inverse_diagonal: vec![0.0; owned], incomplete: None },
            guesses: Extrapolator::new(petsc.comm, owned),
            constant,
            weights: [0.0; 3],
            diagonals,
            entries: None,
            halo: linear.map.halo(1),
            local: linear.zeros(),
            residual: vec![0.0; owned],
            correction: vec![0.0; owned],
        })
    }

    /// Weighs the terms of the matrix that do not move with the flow.
    fn set_weights(&mut self, inertia: f64, viscosity: f64, crosswind: f64) {
        let weights = [inertia, viscosity, crosswind];
        if weights != std::mem::replace(&mut self.weights, weights) {
            self.constant.set_weights(weights);
            let [mass, stiffness, jumps] = &self.diagonals;
            update(
                &mut self.preconditioners.inverse_diagonal,
                [mass, stiffness, jumps],
                |_, [mass, stiffness, jumps]| 1.0 / (inertia * mass + viscosity * stiffness + crosswind * jumps),
            );
        }
    }

    /// Solves for the local vector `middle`, which at the first call comes as a guess. Collective.
    pub fn solve<const P2: bool>(
        &mut self,
        operator: &Operator,
        map: &IndexMap,
        now: &Coefficients,
        step: Step,
        rhs: &[f64],
        middle: &mut [f64],
    ) -> Result<Effort> {
        self.set_weights(1.0 / (step.theta * step.dt), now.nu, operator.factors.crosswind * now.reference);
        let Self {
            petsc, solver, preconditioners, guesses, constant, entries, halo, local, residual, correction, ..
        } = self;
        let mut equation =
            Equation::<P2> { petsc: *petsc, map, preconditioners, operator, now, constant, halo, local, entries };
        let owned = &mut middle[..rhs.len()];
        guesses.guess(step.middle(), owned);
        equation.apply(owned, residual)?;
        update(residual, [rhs], |product, [rhs]| rhs - product);
        let [size, miss] = petsc.comm.sum([dot(rhs, rhs), dot(residual, residual)]).map(f64::sqrt);
        if !(size + miss).is_finite() {
            return Err(Error::Failed("the vorticity overflowed; try a smaller time.dt".into()));
        }
        let tolerance = Tolerance { solution: size, least_gain: LEAST_GAIN, ..Tolerance::new(miss) };
        let effort = solver.solve(&mut equation, residual, correction, tolerance)?;
        update(owned, [correction], |guess, [correction]| guess + correction);
        guesses.push(step.middle(), owned);
        halo.update(middle, 1);
        Ok(effort)
    }
}
