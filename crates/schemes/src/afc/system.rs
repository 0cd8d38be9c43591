//! The operator as a saddle-point system, with the approximations of its Schur complement.

use super::assembly::OperatorBounds;
use super::matrices::Assembler;
use super::operator::{Form, Operator, Stabilization};
use super::poisson::{Inversion, Poisson};
use super::velocity::VelocityInverse;
use crate::Result;
use crate::case::{Mass, Solver};
use crate::linear::{
    COUPLED, CoupledMultigrid, Extent, Footprint, Forecast, Preconditioned, Strategy, System, Task, box_dissection,
};
use crate::mesh::Mesh;
use crate::petsc::{Action, Block, Inverse, Krylov, Layout, Matrix, Outcome, Petsc};
use crate::simd::LANES;
use crate::simd::vectors::update;

/// Up to this ratio of its diagonal to the lumped mass, A passes for that mass.
const NEARLY_DIAGONAL: f64 = 1.1;
/// The same beside a rough inverse of the Schur complement. That halves the sweeps, and adds at most a fifth to the iterations.
const ROUGHLY_DIAGONAL: f64 = 10.0;
/// The largest skew part of sigma A for which that holds.
const MODERATE_SKEW: f64 = 2.0;
/// From this typical Courant number on, a field split takes longer than LU, if it converges at all.
pub const HOPELESS_COURANT: f64 = 12.0;

/// The iterative methods. All but the last are field splits, and differ in their Schur complement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// S, without convection, by its cheapest inverse.
    Plain,
    /// The same by Cholesky, where multigrid takes too many iterations.
    Factorised,
    /// By the least-squares commutator, for large steps.
    Commutator,
    /// Multigrid for the velocity and the pressure together.
    Coupled,
}

pub struct FlowSystem<'a, const D: usize> {
    pub operator: Operator<D>,
    pub bounds: OperatorBounds,
    /// `None` if every solve is direct.
    krylov: Option<Krylov>,
    assembler: Assembler<'a>,
    velocity: VelocityInverse,
    poisson: Poisson<'a, D>,
    coupled: Option<CoupledMultigrid>,
    settings: Solver,
    schur: Method,
    /// The work of one sweep over the velocity.
    sweep_work: f64,
    /// The entries in a row.
    links: f64,
    may_couple: bool,
    /// Work space, and for the commutator tau / (dt sigma m_i).
    pressures: [Vec<f64>; 2],
    velocities: [Vec<f64>; 2],
    commutator_weights: Vec<f64>,
}

impl<'a, const D: usize> FlowSystem<'a, D> {
    /// Collective.
    pub fn new(
        petsc: Petsc,
        mesh: &'a Mesh,
        operator: Operator<D>,
        settings: &Solver,
        strategy: &Strategy,
        closed: bool,
    ) -> Result<Self> {
        let (n, total) = (operator.stencil.owned, mesh.vertices.total() as f64);
        let [links, gathers] =
            mesh.comm.sum([operator.stencil.entries() as f64, operator.stencil.gathering_entries() as f64]);
        let field_split = || {
            let layout = Layout::CorrectedSplit([D * n, n]);
            let mut krylov = Krylov::new(petsc, layout, "", &[], settings.rtol, settings.max_iterations)?;
            krylov.allow_bare_start(petsc).map(|()| krylov)
        };
        Ok(Self {
            krylov: strategy.may_iterate().then(field_split).transpose()?,
            bounds: OperatorBounds::default(),
            assembler: Assembler::new(petsc, mesh, closed),
            velocity: VelocityInverse::new(petsc, mesh),
            poisson: Poisson::new(petsc, mesh, &operator, settings.fourier),
            coupled: None,
            settings: settings.clone(),
            schur: Method::Plain,
            sweep_work: D as f64 * (2.0 * links + 5.0 * gathers) / total,
            links: LANES as f64 * links / total,
            may_couple: strategy.may_couple(),
            pressures: [0; 2].map(|_| vec![0.0; n]),
            velocities: [0; 2].map(|_| vec![0.0; D * n]),
            commutator_weights: vec![0.0; n],
            operator,
        })
    }

    /// 1 / kappa of each row.
    pub fn areas(&self) -> &[f64] {
        &self.poisson.areas
    }

    /// Makes the continuity rows of a closed domain sum to zero, by a uniform source. Collective.
    pub fn absorb_net_inflow(&self, continuity: &mut [f64], volume: f64) {
        let [net] = self.operator.comm.sum([crate::simd::inner(continuity, &self.poisson.areas)]);
        let rows = continuity.iter_mut().zip(&self.poisson.areas).zip(&self.operator.stencil.lumped);
        rows.for_each(|((r, area), mass)| *r -= net / volume * mass / area);
    }

    /// The form of S. A steady one takes a few times the time in which the flow crosses a cell.
    fn poisson_form(&self) -> Form {
        let form = self.operator.form;
        let tau = if form.mass.is_some() { form.dt } else { 4.0 / self.bounds.typical_rate };
        Form { mass: Some(Mass::Lumped), dt: tau, theta: 1.0, nu: 0.0, ..form }
    }

    fn inversion(&self, method: Method) -> Inversion {
        self.poisson.inversion(&self.operator, method != Method::Plain)
    }

    fn is_fourier(&self) -> bool {
        self.inversion(Method::Plain) == Inversion::Fourier
    }

    /// Whether the method's inverse of the Schur complement is rough, and cheap.
    fn is_rough(&self, method: Method) -> bool {
        method == Method::Plain && matches!(self.inversion(method), Inversion::Multigrid | Inversion::Layered)
    }

    /// Where S takes A for its diagonal, so does the velocity's correction: that is cheaper, and leaves no divergence.
    fn corrects_by_diagonal(&self, method: Method) -> bool {
        let is_wide = self.is_rough(method) && self.bounds.skew < MODERATE_SKEW;
        matches!(method, Method::Plain | Method::Factorised)
            && self.operator.form.mass == Some(Mass::Lumped)
            && self.bounds.stiffness < if is_wide { ROUGHLY_DIAGONAL } else { NEARLY_DIAGONAL }
    }

    /// Whether a method needs S. In a steady flow the plain approximation is the pressure's mass matrix alone.
    fn needs_poisson(&self, schur: Method) -> bool {
        schur == Method::Commutator || self.operator.form.mass.is_some() || self.is_fourier()
    }

    /// S^-1 + theta nu M_L^-1 (Cahouet and Chabard, 1988). The transform has the viscosity in its symbol.
    fn invert_plainly(&mut self, r: &[f64], z: &mut [f64]) -> Result<()> {
        if self.needs_poisson(Method::Plain) {
            self.poisson.solve(&mut self.operator, r, z)?;
        } else {
            z.fill(0.0);
        }
        if !self.is_fourier() {
            let (friction, lumped) = (self.operator.form.theta * self.operator.form.nu, &self.operator.stencil.lumped);
            update(z, [r, &self.poisson.areas, lumped], |z, [r, area, mass]| z + friction * r * area / mass);
        }
        Ok(())
    }

    /// S^-1 (tau^2 / dt C M_L^-1 A M_L^-1 C^T - D) S^-1 (Elman et al., 2006, with the stabilisation added).
    fn invert_by_commutator(&mut self, r: &[f64], z: &mut [f64]) -> Result<()> {
        let ([first, second], [gradient, moved], operator) =
            (&mut self.pressures, &mut self.velocities, &mut self.operator);
        let weigh = |velocity: &mut [f64]| {
            let planes = velocity.chunks_exact_mut(r.len().max(1));
            planes
                .for_each(|plane| plane.iter_mut().zip(&self.commutator_weights).for_each(|(u, weight)| *u *= weight));
        };
        self.poisson.solve(operator, r, z)?;
        operator.apply_gradient(z, gradient);
        weigh(gradient);
        operator.apply_velocity(gradient, moved);
        weigh(moved);
        operator.apply_divergence(moved, first);
        operator.apply_stabilization(z, second);
        second.iter_mut().zip(&*first).for_each(|(sum, divergence)| *sum -= divergence);
        self.poisson.solve(operator, second, z)
    }
}

impl<const D: usize> System for FlowSystem<'_, D> {
    fn apply(&mut self, x: &[f64], y: &mut [f64]) -> Result<()> {
        self.operator.apply(x, y);
        Ok(())
    }

    fn assemble(&mut self, matrix: &mut Matrix) -> Result<()> {
        self.assembler.set_whole(&self.operator, matrix)
    }

    fn assembles_exactly(&self) -> bool {
        self.operator.projection.is_none()
    }

    fn dissection(&self) -> Option<Vec<u32>> {
        box_dissection(self.assembler.mesh)
    }
}

impl<const D: usize> FlowSystem<'_, D> {
    /// Readies `invert` for the present matrix, and returns the name of the method, or `None` if it broke down.
    fn prepare(&mut self, schur: Method) -> Result<Option<&'static str>> {
        self.schur = schur;
        let form = if schur == Method::Plain && self.is_fourier() { self.operator.form } else { self.poisson_form() };
        let poisson = match self.needs_poisson(schur) {
            true => self.poisson.prepare(self.inversion(schur), &mut self.operator, &self.assembler, form)?,
            false => Some((0.0, "pressure-mass")),
        };
        self.velocity.set_rough(self.is_rough(schur));
        let velocity = self.velocity.prepare(&self.operator, &self.bounds, &self.assembler)?;
        let Some((tau, method)) = poisson.filter(|_| velocity) else { return Ok(None) };
        if schur == Method::Commutator {
            for (row, weight) in self.commutator_weights.iter_mut().enumerate() {
                *weight = tau
                    / (self.operator.form.dt * self.operator.momentum_scale(row) * self.operator.stencil.lumped[row]);
            }
        }
        Ok(Some(if schur == Method::Commutator { "commutator" } else { method }))
    }

    fn invert(&mut self, inverse: Inverse, r: &[f64], z: &mut [f64]) -> Result<()> {
        match (inverse, self.schur) {
            (Inverse::Schur, Method::Commutator) => self.invert_by_commutator(r, z),
            (Inverse::Schur, _) => self.invert_plainly(r, z),
            (Inverse::Velocity, _) => self.velocity.apply(&mut self.operator, r, z),
        }
    }

    /// Subtracts A^-1 G p from the velocity.
    fn correct_velocity(&mut self, p: &[f64], velocity: &mut [f64]) -> Result<()> {
        if self.corrects_by_diagonal(self.schur) {
            self.operator.subtract_gradient(p, velocity);
            return Ok(());
        }
        let [gradient, correction] = &mut self.velocities;
        self.operator.apply_gradient(p, gradient);
        self.velocity.apply(&mut self.operator, gradient, correction)?;
        update(velocity, [correction], |u, [correction]| u - correction);
        Ok(())
    }

    fn iterate_coupled(&mut self, task: Task) -> Result<Outcome> {
        let (operator, n) = (&mut self.operator, self.poisson.areas.len());
        let multigrid = match &mut self.coupled {
            Some(multigrid) => multigrid,
            empty => empty.insert(self.assembler.coupled(operator, &self.settings)?),
        };
        if multigrid.is_stale(task.residual) && !self.assembler.set_coupled(operator, multigrid)? {
            return Ok(Outcome::without_preconditioner());
        }
        let momentum = (0..D * n).map(|at| operator.momentum_scale(at % n));
        let scales: Vec<f64> = momentum.chain((0..n).map(|row| operator.continuity_scale(row))).collect();
        let product = |x: &[f64], y: &mut [f64]| {
            operator.apply(x, y);
            Ok(())
        };
        multigrid.solve(product, &scales, |vertex, k| k * n + vertex, task)
    }

    fn act(&mut self, action: Action, x: &[f64], y: &mut [f64]) -> Result<()> {
        match action {
            Action::Operator | Action::Preconditioner => self.operator.apply(x, y),
            Action::Block(Block::Velocity) => self.operator.apply_velocity(x, y),
            Action::Block(Block::Gradient) => self.operator.apply_gradient(x, y),
            Action::Block(Block::Divergence) => self.operator.apply_divergence(x, y),
            Action::Block(Block::Pressure) => self.operator.apply_stabilization(x, y),
            Action::Inverse(inverse) => return self.invert(inverse, x, y),
            Action::Correction => return self.correct_velocity(x, y),
        }
        Ok(())
    }
}

/// The unit of work is one nanosecond per vertex on a typical core.
impl<const D: usize> Preconditioned for FlowSystem<'_, D> {
    type Method = Method;
    const METHODS: &'static [Method] = &[Method::Plain, Method::Factorised, Method::Commutator, Method::Coupled];

    fn forecast(&self, method: Method) -> Option<Forecast> {
        let (mass, courant, inversion) = (self.operator.form.mass, self.bounds.typical_skew, self.inversion(method));
        let [set_up, velocity] = self.velocity.work(mass, &self.bounds, self.sweep_work);
        let poisson = self.poisson.work(inversion, self.sweep_work);
        let inverses = if self.corrects_by_diagonal(method) { 1.0 } else { 2.0 };
        let around = inverses * velocity + 3.0 * self.sweep_work + 25.0;
        // The commutator applies S^-1 twice, which compounds the error of a multigrid cycle.
        let rough = match inversion {
            Inversion::Multigrid => 0.7,
            Inversion::Assembled if self.poisson.is_rough() => 2.0,
            _ => 0.0,
        };
        let (per_iteration, per_digit) = match (method, mass) {
            (Method::Coupled, _) => {
                let is_stable = self.operator.form.stabilization != Stabilization::NONE;
                let (set_up, per_iteration) = (300.0 * self.links, 2.0 * self.sweep_work + 25.0 * self.links);
                return (self.may_couple && is_stable).then_some(Forecast {
                    set_up,
                    per_iteration,
                    per_digit: 4.0 + courant,
                });
            }
            (Method::Factorised, _) if mass.is_none() || inversion == self.inversion(Method::Plain) => return None,
            (Method::Commutator, Some(_)) => {
                (around + 2.0 * poisson + 3.0 * self.sweep_work, 0.6 + 0.15 * courant + 4.0 * rough)
            }
            (Method::Commutator, None) => (around + 2.0 * poisson, 8.0),
            (_, Some(_)) => (around + poisson, 0.5 + 2.0 * courant + rough),
            // In a steady flow the skew part measures the cell's Reynolds number.
            (_, None) => (around, 4.0 + 30.0 * courant),
        };
        Some(Forecast { set_up, per_iteration, per_digit })
    }

    fn forecast_lu(&self, extent: Extent) -> Forecast {
        // In 2D the factors are cheap, and often kept. In 3D, new ones are most of the work.
        let set_up = if D == 3 { 0.3 * extent.factor_cost() * extent.solve_work() } else { 0.0 };
        Forecast { set_up, per_iteration: extent.solve_work(), per_digit: 1.0 }
    }

    fn footprint(&self, method: Method) -> Footprint {
        let factorises = self.needs_poisson(method) && self.poisson.factorises(self.inversion(method))
            || self.velocity.factorises(self.operator.form.mass, &self.bounds);
        if factorises && method != Method::Coupled { Footprint::BlockFactors } else { Footprint::Iteration }
    }

    fn is_hopeless(&self, method: Method) -> bool {
        let is_leap = self.bounds.typical_skew > HOPELESS_COURANT;
        // In 2D, the factors of a block cost nearly as much as the whole system's.
        let adds_factors = D == 2
            && (self.velocity.factorises(self.operator.form.mass, &self.bounds)
                || method != Method::Plain && self.poisson.factorises(self.inversion(method)));
        self.operator.form.mass.is_some() && (is_leap && (D == 2 || method != Method::Coupled) || adds_factors)
    }

    fn iterate(&mut self, schur: Method, task: Task) -> Result<(Outcome, &'static str)> {
        if schur == Method::Coupled {
            return Ok((self.iterate_coupled(task)?, COUPLED));
        }
        let name = self.prepare(schur)?;
        let Some((name, mut krylov)) = name.and_then(|name| Some((name, self.krylov.take()?))) else {
            return Ok((Outcome::without_preconditioner(), "none"));
        };
        let mut callback = |action, x: &[f64], y: &mut [f64]| self.act(action, x, y);
        let outcome = krylov.solve(&mut callback, task.residual, task.correction, task.target, task.most);
        self.krylov = Some(krylov);
        Ok((outcome?, name))
    }

    fn release(&mut self) {
        self.coupled = None;
        self.velocity.release();
        self.poisson.release();
    }

    fn new_matrix(&mut self) -> Result<Matrix> {
        self.assembler.whole_matrix(&self.operator)
    }
}
