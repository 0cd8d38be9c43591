//! The theta scheme. The value y = w + theta (w' - w) solves (M / (theta dt) + L) y = M w / (theta dt) + f.

use super::operator::{Coefficients, Operator};
use super::simd::{dot, update};
use super::sliced::Sliced;
use super::space::Space;
use crate::Result;
use crate::case::{Solver, SolverKind};
use crate::linear::{Direct, Extent, Extrapolator, System, direct_prefix, no_convergence, node_matrix};
use crate::mesh::Adjacency;
use crate::parallel::{Halo, IndexMap};
use crate::petsc::{Action, Krylov, Layout, Matrix, Petsc, Preconditioner};
use crate::physics::Step;
use crate::schemes::Effort;

/// The iterations with the diagonal that cost as much as a step with a stronger preconditioner.
const PATIENCE: usize = 120;
/// A guess that meets the tolerance is still improved this much. Otherwise extrapolation would let its error grow up
/// to the tolerance, and drown a small disturbance.
const LEAST_GAIN: f64 = 30.0;

/// The matrix of a step.
struct Equation<'a, const P2: bool> {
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
        self.operator.add_moving::<P2>(self.now, local, y);
    }

    fn matrix(&mut self, petsc: Petsc, map: &IndexMap) -> Result<Matrix> {
        let pattern = self.constant.pattern();
        let values = vec![0.0; pattern.entries()];
        node_matrix(petsc, map, &self.entries.insert((pattern, values)).0, 1)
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
        self.operator.assemble_moving::<P2>(self.now, pattern, values);
        matrix.set_rows(|row, entries| entries.copy_from_slice(&values[pattern.span(row)]))
    }
}

/// The preconditioner. The mass dominates a step of usual size, so the diagonal serves until it fails once.
enum Method {
    Diagonal,
    Incomplete(Box<Matrix>, Preconditioner),
    Direct(Box<Direct>),
}

pub struct Implicit {
    petsc: Petsc,
    settings: Solver,
    method: Method,
    krylov: Krylov,
    guesses: Extrapolator,
    constant: Sliced<3>,
    weights: [f64; 3],
    /// The diagonal of each constant term, and the inverse of their weighted sum.
    diagonals: [Vec<f64>; 3],
    inverse_diagonal: Vec<f64>,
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
        Ok(Self {
            petsc,
            settings: settings.clone(),
            method: Method::Diagonal,
            krylov: Krylov::new(petsc, Layout::Whole(owned), "", &[], settings.rtol, settings.max_iterations)?,
            guesses: Extrapolator::new(petsc.comm, owned),
            constant,
            weights: [0.0; 3],
            diagonals,
            inverse_diagonal: vec![0.0; owned],
            entries: None,
            halo: linear.map.halo(1),
            local: linear.zeros(),
            residual: vec![0.0; owned],
            correction: vec![0.0; owned],
        })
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
        let weights = [1.0 / (step.theta * step.dt), now.nu, operator.factors.crosswind * now.reference];
        if weights != std::mem::replace(&mut self.weights, weights) {
            self.constant.set_weights(weights);
            let ([m, k, j], [a, b, c]) = (&self.diagonals, weights);
            update(&mut self.inverse_diagonal, [m, k, j], |_, [m, k, j]| 1.0 / (a * m + b * k + c * j));
        }
        let Self {
            petsc, settings, method, krylov, guesses, constant, entries, halo, local, residual, correction, ..
        } = self;
        let (time, owned) = (step.time + step.theta * step.dt, &mut middle[..rhs.len()]);
        let mut equation = Equation::<P2> { operator, now, constant, halo, local, entries };
        guesses.guess(time, owned);
        equation.apply(owned, residual)?;
        update(residual, [rhs], |product, [rhs]| rhs - product);
        let [size, miss] = petsc.comm.sum([dot(rhs, rhs), dot(residual, residual)]).map(f64::sqrt);
        let allowed = krylov.rtol * size.max(1e-6 * miss);
        let target = (miss / LEAST_GAIN).min(allowed).max(1e-4 * allowed);

        let extent = Extent { dim: 2, unknowns: 2.0 * map.total() as f64 };
        let forced = settings.kind == SolverKind::Direct || direct_prefix(*petsc).is_empty();
        let mut iterations = 0;
        if matches!(method, Method::Diagonal) {
            let mut callback = |action, x: &[f64], y: &mut [f64]| match action {
                Action::Operator => equation.apply(x, y),
                _ => {
                    update(y, [x, &self.inverse_diagonal], |_, [x, inverse]| x * inverse);
                    Ok(())
                }
            };
            let outcome =
                (!forced).then(|| krylov.solve(&mut callback, residual, correction, target, PATIENCE)).transpose()?;
            iterations = outcome.as_ref().map_or(0, |outcome| outcome.iterations);
            if outcome.is_none_or(|outcome| outcome.failure.is_some()) {
                let matrix = equation.matrix(*petsc, map)?;
                *method = if forced || settings.kind == SolverKind::Auto && extent.can_factorise() {
                    Method::Direct(Box::new(Direct::new(*petsc, matrix, rhs.len(), 1, extent, settings)?))
                } else {
                    let options = vec![
                        ("pc_type", "asm"),
                        ("sub_pc_factor_levels", "2"),
                        ("sub_pc_factor_shift_type", "nonzero"),
                    ];
                    let inverse = Preconditioner::new(&matrix, "vorticity_", options)?;
                    Method::Incomplete(Box::new(matrix), inverse)
                };
            }
        }
        let (kind, method) = match method {
            Method::Diagonal => ("fieldsplit", "diagonal"),
            Method::Direct(direct) => {
                iterations += direct.solve(&mut equation, residual, correction, target)?;
                ("direct", "lu")
            }
            Method::Incomplete(matrix, inverse) => {
                equation.assemble(matrix)?;
                inverse.update()?;
                let mut callback = |action, x: &[f64], y: &mut [f64]| match action {
                    Action::Operator => equation.apply(x, y),
                    _ => inverse.apply(x, y),
                };
                let outcome = krylov.solve(&mut callback, residual, correction, target, usize::MAX)?;
                if outcome.failure.is_some() {
                    let advice = "try a smaller time.dt, or solver.kind = \"direct\"";
                    return Err(no_convergence("the vorticity solver", &outcome, target, advice));
                }
                iterations += outcome.iterations;
                ("fieldsplit", "incomplete-lu")
            }
        };
        update(owned, [correction], |guess, [correction]| guess + correction);
        guesses.push(time, owned);
        halo.update(middle, 1);
        Ok(Effort { iterations, kind, method })
    }
}
