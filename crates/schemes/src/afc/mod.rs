//! The locally energy-stable P1P1 and Q1Q1 scheme of Hajduk et al. (Computers and Fluids 294, 2025), and the paper's
//! unstabilised baseline `galerkin`, which has explicit convection, theta = 1 and no stabilisation.
//!
//! `assembly` writes the equations (15) out, and their terms are these:
//!
//! | Term | Where |
//! |---|---|
//! | Inertia | `assembly::Assembler::add_inertia` |
//! | Convection (12) | `transport::Transport::convection` |
//! | Upwinding (33) | `transport::Transport::upwinding` |
//! | Correction factors of (33) | `limiter::Limiter::update` |
//! | Explicit convection of `galerkin` | `loads::subtract_convection` |
//! | Viscous term | `transport::viscous` |
//! | The sum of convection, viscous term and upwinding | `assembly::Assembler::set_transport` |
//! | Pressure gradient | `assembly::Assembler::add_pressure_gradient_and_stabilization` |
//! | Body force | `assembly::Assembler::subtract_force` |
//! | Buoyancy | `buoyancy::edge_load` |
//! | Divergence | `assembly::Assembler::add_transport_and_divergence` |
//! | Pressure stabilisation (17) | `operator::Operator::set_form`, applied with the pressure gradient |
//! | Projected stabilisation, the default | `projected::Projection`, and in time `relaxation::Relaxation` |
//! | Convection through the boundary | `transport::Transport::boundary_convection`, `open::Crossing`, `open::Downwind` |
//! | Given traction | `step::add_traction` |
//! | Stress on a curved slip wall | `surface::SurfaceTerms::new`, applied by `assemble_surface` in `assembly.rs` |

mod assembly;
mod boundary;
mod budget;
mod bulk;
mod buoyancy;
mod checkpoint;
mod coefficients;
mod data;
mod field;
mod integration;
mod limiter;
mod loads;
mod mass_flux;
mod matrices;
mod measure;
mod open;
mod operator;
mod poisson;
mod projected;
mod relaxation;
mod short_waves;
mod size_estimate;
mod solution;
mod stabilization;
mod stencil;
mod step;
mod surface;
mod sweep;
mod symbol;
mod system;
mod transport;
mod velocity;
mod wall_loads;

use self::buoyancy::Buoyancy;
use self::data::StepData;
use self::field::Field;
use self::limiter::Limiter;
pub use self::mass_flux::edges;
use self::operator::{Operator, Stabilization};
use self::relaxation::Relaxation;
pub use self::size_estimate::size_estimate;
use self::solution::{Nodal, at_vertices};
use self::stabilization::Scales;
use self::step::{Extrapolation, Linearization};
use self::system::FlowSystem;
use super::bulk_force::BulkForce;
use super::settle::settle;
use super::{AddLoad, Array, Budget, Effort, MassFlux, Measures, Restart, Scheme, Solution, State, Traits};
use crate::case::{Afc, Case, Diffusion, Mass, PressureStabilization, Quadrature, SchemeSpec, TimeMethod, eval_vector};
use crate::fem::Rules;
use crate::linear::{Anderson, Extent, Extrapolator, Footprint, Strategy, compactness};
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, norm};
use crate::outlook::strategy;
use crate::parallel::{Phase, timed};
use crate::petsc::Petsc;
use crate::physics::{History, ProblemData, Step, time_method};
use crate::simd::inner;
use crate::{Error, Result};

/// What a Picard step leaves of its residual. The acceleration needs no more.
const PICARD_SLACK: f64 = 1e-3;
/// In mean taus of the projected stabilisation. Without viscosity, that is a Courant number of about 2.
const LONG_STEP: f64 = 20.0;
const ANDERSON_DEPTH: usize = 20;

struct EdgeScheme<'a, const D: usize> {
    case: &'a Case,
    mesh: &'a Mesh,
    settings: Afc,
    volume: f64,
    rules: Rules,
    data: StepData<'a>,
    bulk: Option<BulkForce<'a>>,
    scales: Scales,
    /// With the projected stabilisation, in time.
    relaxation: Option<Relaxation>,
    about: Linearization<D>,
    system: FlowSystem<'a, D>,
    solver: Strategy,
    extrapolator: Extrapolator,
    anderson: Anderson,
    current: Nodal<'a, D>,
    /// The state before the current one, under BDF3 the one before that, and the steps between them.
    previous: Field,
    older: Option<Field>,
    history: History,
    /// Whether a steady solve has taken its first iteration.
    has_iterated: bool,
    next: Field,
    residual: Vec<f64>,
    correction: Vec<f64>,
    dissipation: Vec<f64>,
    /// The time integral (24) of the dissipation.
    weak_bv: f64,
    measures: Measures,
}

fn is_galerkin(case: &Case) -> bool {
    matches!(case.scheme, SchemeSpec::Galerkin { .. })
}

/// Refuses steady problems that have no solution to find, and a rule that does not suit the mesh. Collective.
pub fn check(case: &Case, mesh: &Mesh) -> Result<()> {
    if let SchemeSpec::Afc(settings) = &case.scheme {
        integration::choose(case, mesh, settings, None)?;
    }
    if case.time.is_steady() && is_galerkin(case) {
        return Err(Error::input(
            format!("{}: time.steady", case.origin),
            "`galerkin` only steps in time; use `afc` or `hybrid`",
        ));
    }
    if case.time.is_steady() && case.flow.viscosity_at(0.0)? == 0.0 {
        return Err(Error::input(case.flow.viscosity.place(), "a steady flow needs a positive viscosity"));
    }
    Ok(())
}

/// Collective.
pub fn build<'a>(
    petsc: Petsc,
    case: &'a Case,
    mesh: &'a Mesh,
    settings: Afc,
    restart: Option<Restart>,
    expected: Footprint,
) -> Result<Box<dyn Scheme + 'a>> {
    Ok(match mesh.dim {
        2 => Box::new(EdgeScheme::<2>::new(petsc, case, mesh, settings, restart, expected)?),
        _ => Box::new(EdgeScheme::<3>::new(petsc, case, mesh, settings, restart, expected)?),
    })
}

/// The settings that make this scheme the paper's baseline.
pub fn galerkin(mass: Mass) -> Afc {
    let pressure_stabilization = PressureStabilization::BeckerHansbo { omega: Some(0.0) };
    Afc { mass, pressure_stabilization, diffusion: Diffusion::None, reference_speed: None, nodal_integration: None }
}

impl<'a, const D: usize> EdgeScheme<'a, D> {
    fn new(
        petsc: Petsc,
        case: &'a Case,
        mesh: &'a Mesh,
        settings: Afc,
        restart: Option<Restart>,
        expected: Footprint,
    ) -> Result<Self> {
        let (map, comm, n) = (&mesh.vertices, mesh.comm, mesh.vertices.owned());
        let mut data = StepData::new(mesh, ProblemData::with_profiles(petsc, case, mesh, 1)?)?;
        let integration = integration::choose(case, mesh, &settings, restart.as_ref())?;
        let is_projected = settings.pressure_stabilization == PressureStabilization::Projected;
        let operator = Operator::new(mesh, &data.boundary, &data.problem, integration, is_projected)?;
        let [volume, obtuse] = comm.sum([operator.stencil.lumped.iter().sum(), operator.stencil.obtuse_rows as f64]);
        // The condition serves the inequality at each vertex, which only the paper's own stabilisation keeps.
        if obtuse > 0.0 && !is_projected && !is_galerkin(case) && case.flow.viscosity.constant() != Some(0.0) {
            comm.warn(format!(
                "the mesh breaks condition (18) of Hajduk et al. at {obtuse} of {} vertices, so viscosity lowers the total \
                 energy but need not do so at each vertex; if you rely on that, mesh without obtuse or stretched cells",
                map.total()
            ));
        }
        let (advection, implicit) = (case.flow.advection, case.flow.advection && !is_galerkin(case));
        let unknowns = map.total() as f64 * (D + 1) as f64;
        let extent = Extent { compactness: compactness(mesh, case.mesh.periodic), ..Extent::new(D, unknowns) };
        let solver = strategy(petsc, case, extent, D + 1, expected);
        let is_bdf3 = time_method(case, mesh) == Some(TimeMethod::Bdf3);
        let levels = if is_projected && !case.time.is_steady() { 2 + usize::from(is_bdf3) } else { 0 };
        data.buoyancy = case.flow.is_buoyant.then(|| Buoyancy::new(map, D, levels));
        // Pages that are never written cost no memory, so the arrays that only some settings use are always made.
        let mut scheme = Self {
            case,
            mesh,
            volume,
            rules: Rules::low(),
            about: Linearization {
                advection,
                implicit,
                diffusion: if implicit { settings.diffusion } else { Diffusion::None },
                advecting: Extrapolation::new(map, D),
                starting: Extrapolation::new(map, D),
                limiter: Limiter::new(map),
                explicit_load: vec![0.0; D * n],
            },
            system: FlowSystem::new(petsc, mesh, operator, &case.solver, &solver, data.problem.is_closed())?,
            solver,
            extrapolator: Extrapolator::new(comm, D * n),
            anderson: Anderson::new(comm, ANDERSON_DEPTH),
            current: Nodal { geometry: &mesh.geometry, state: Field::zeros(map, D + 1), pressure_level: 0.0 },
            previous: Field::zeros(map, D + 1),
            older: is_bdf3.then(|| Field::zeros(map, D + 1)),
            history: History::START,
            has_iterated: restart.as_ref().is_some_and(|restart| restart.step > 0),
            bulk: BulkForce::new(case, mesh, n, D + 1),
            scales: Scales::default(),
            relaxation: (levels > 0).then(|| Relaxation::new(n, levels)),
            next: Field::zeros(map, D + 1),
            residual: vec![0.0; (D + 1) * n],
            correction: vec![0.0; (D + 1) * n],
            dissipation: vec![0.0; n],
            weak_bv: 0.0,
            measures: Measures::default(),
            data,
            settings,
        };
        match restart {
            Some(restart) => scheme.resume(&restart)?,
            None => scheme.begin(petsc)?,
        }
        Ok(scheme)
    }

    fn begin(&mut self, petsc: Petsc) -> Result<()> {
        let (operator, state) = (&mut self.system.operator, &mut self.current.state);
        self.scales.data_speed = loads::project_initial(petsc, self.case, self.mesh, operator, &mut state.owned)?;
        let bulk_speed = norm(eval_vector(self.case.flow.bulk_velocity.as_ref(), &self.case.at_time(0.0)?)?);
        self.scales.data_speed = self.scales.data_speed.max(bulk_speed);
        self.evaluate_data(0.0, 0.0)?;
        self.data.boundary.impose::<D>(&mut self.current.state.owned);
        self.current.state.update_ghosts(&mut self.system.operator.halo);
        self.current.pressure_level = self.data.pressure_level;
        self.measure_at_rest(0.0);
        self.data.boundary.nodes.iter_mut().for_each(|node| node.reaction = [0.0; 3]);
        let (case, mesh) = (self.case, self.mesh);
        if let Some(settled) = settle(self, case, mesh)? {
            self.extrapolator = Extrapolator::new(mesh.comm, D * mesh.vertices.owned());
            self.resume(&settled)?;
        }
        Ok(())
    }

    fn evaluate_data(&mut self, middle: f64, end: f64) -> Result<()> {
        if self.data.evaluate(&mut self.system.operator, self.settings.mass, middle, end)? {
            self.follow_data(end)?;
        }
        Ok(())
    }

    /// Measures the current state, at time `t`, as that of a step that changed nothing.
    fn measure_at_rest(&mut self, t: f64) {
        self.next.clone_from(&self.current.state);
        self.linearize(1.0, 1.0);
        self.measure();
        self.record(Budget::default(), 0.0, self.measures.energy);
        self.extrapolator.push(t, &self.next.owned);
    }

    /// Over a long step, Crank-Nicolson draws energy from what the initial state leaves of the continuity equation.
    /// Backward Euler removes that instead. The paper's own scheme starts as it was asked to. Collective.
    fn is_long_first_step(&mut self, step: &Step) -> Result<bool> {
        if self.history.dt > 0.0 || step.theta == 1.0 || self.relaxation.is_none() {
            return Ok(false);
        }
        self.evaluate_data(step.middle(), step.end())?;
        let stabilization = self.stabilization(step.dt);
        Ok(matches!(stabilization, Stabilization::Projected { mean_tau, .. } if step.dt > LONG_STEP * mean_tau))
    }

    /// Makes `next` the current state.
    fn accept(&mut self) {
        self.older.iter_mut().for_each(|older| std::mem::swap(older, &mut self.previous));
        std::mem::swap(&mut self.previous, &mut self.current.state);
        std::mem::swap(&mut self.current.state, &mut self.next);
        self.current.pressure_level = self.data.pressure_level;
    }

    /// Sets `correction` to the Picard step from the current state. Collective.
    fn picard_step(&mut self) -> Result<Effort> {
        self.linearize(1.0, 1.0);
        self.next.owned.copy_from_slice(&self.current.state.owned);
        let is_first_forced = !std::mem::replace(&mut self.has_iterated, true) && self.data.load().is_some();
        let slack = if self.about.advection && !is_first_forced { PICARD_SLACK } else { 0.0 };
        if !is_first_forced && self.bulk.is_none() {
            return self.correct(slack);
        }
        // The pressure may balance nearly all of a force. What one solve leaves of it could be a flow far faster than the
        // true one, so the first step is solved twice.
        let first = if is_first_forced { self.solve_next(None, slack)?.iterations } else { 0 };
        let second = self.solve_next(None, slack)?;
        for ((correction, next), current) in
            self.correction.iter_mut().zip(&mut self.next.owned).zip(&self.current.state.owned)
        {
            *correction = std::mem::replace(next, *current) - current;
        }
        Ok(Effort { iterations: first + second.iterations, ..second })
    }
}

impl<const D: usize> Scheme for EdgeScheme<'_, D> {
    fn traits(&self) -> Traits {
        // The paper's tables take the pressure for that of the end of the step.
        let at_end = self.case.quadrature == Quadrature::Low;
        Traits {
            unknowns: self.mesh.vertices.total() * (D as u64 + 1),
            order: 1,
            discontinuous: false,
            has_pressure: true,
            has_lumped_energy: self.settings.mass == Mass::Lumped,
            pressure_lag: if at_end { 0.0 } else { self.history.pressure_lag() },
        }
    }

    fn advance(&mut self, step: Step) -> Result<Effort> {
        let step = if is_galerkin(self.case) || self.is_long_first_step(&step)? { step.with_theta(1.0) } else { step };
        let weights = self.history.weights(&step);
        timed(Phase::Assembly, || {
            self.evaluate_data(step.middle(), step.end())?;
            let older = self.older.as_ref().unwrap_or(&self.previous);
            self.about.extrapolate(weights, [&self.current.state, &self.previous, older]);
            self.linearize(weights.implicit_dt, step.theta);
            Ok::<_, Error>(())
        })?;
        timed(Phase::Solve, || self.extrapolator.guess(step.end(), &mut self.next.owned));
        let effort = self.solve_next(Some((step, weights.implicit_dt)), 0.0)?;
        self.level_pressure();
        timed(Phase::Assembly, || self.balance_energy(step.dt, weights));
        self.accept();
        self.history.record(&step);
        timed(Phase::Solve, || self.extrapolator.push(step.end(), &self.current.state.owned));
        Ok(effort)
    }

    fn iterate(&mut self) -> Result<(f64, Effort)> {
        let effort = self.picard_step()?;
        let (comm, n) = (self.mesh.comm, self.mesh.vertices.owned());
        if self.case.flow.is_buoyant {
            // The flow and the scalars are accelerated together.
            self.anderson.restart();
        }
        self.anderson.advance(&mut self.next.owned, &self.correction, D * n);
        let squares = comm.sum([&self.correction, &self.next.owned].map(|x| inner(&x[..D * n], &x[..D * n])));
        let [change, size] = squares.map(|sum| (sum / self.mesh.vertices.total() as f64).sqrt());
        let change = self.data.problem.relative_change(change, size)?;
        self.level_pressure();
        timed(Phase::Assembly, || self.measure());
        if self.settings.pressure_stabilization == PressureStabilization::Projected {
            let (pressure, product) = (&self.next.owned[D * n..], &mut self.residual[..n]);
            self.system.operator.apply_stabilization(pressure, product);
            product.iter_mut().zip(self.system.areas()).for_each(|(product, area)| *product *= area);
            [self.measures.stabilization_dissipation] = comm.sum([inner(pressure, product)]);
        }
        self.accept();
        Ok((change, effort))
    }

    fn measures(&self) -> &Measures {
        &self.measures
    }

    fn measures_mut(&mut self) -> &mut Measures {
        &mut self.measures
    }

    fn solution(&self) -> &dyn Solution {
        &self.current
    }

    fn mass_flux(&mut self, flux: &mut MassFlux) {
        let dissipation = self.find_mass_flux(flux);
        if self.data.buoyancy.is_some() {
            self.rebook_stabilization(dissipation);
        }
    }

    fn set_buoyancy(&mut self, force: &[Vector]) {
        self.data.set_buoyancy(&self.system.operator, force);
        let owned = &force[..self.mesh.vertices.owned()];
        self.data.buoyancy.iter_mut().for_each(|buoyancy| buoyancy.measure(self.mesh.comm, owned));
    }

    fn visit_state(&mut self, visit: &mut dyn FnMut(&mut [f64])) {
        visit(&mut self.current.state.owned);
        self.current.state.update_ghosts(&mut self.system.operator.halo);
    }

    fn force(&mut self, patches: &[bool]) -> Result<Vector> {
        let mut sum = [0.0; 3];
        self.add_wall_loads(patches, &mut |_, force| sum = add_scaled(sum, 1.0, force))?;
        Ok(self.mesh.comm.sum(sum))
    }

    fn wall_loads(&self, patches: &[bool], add: AddLoad) -> Result<bool> {
        let has_solved = self.has_iterated || self.history.dt > 0.0;
        if has_solved { self.add_wall_loads(patches, add).map(|()| true) } else { Ok(false) }
    }

    fn flow_rate(&self, patches: &[bool]) -> f64 {
        self.data.boundary.flow_rate::<D>(&self.data.problem, patches, &self.current.state)
    }

    fn fields(&mut self) -> Result<Vec<Array>> {
        let mut fields = self.current.fields(&self.system.operator.stencil);
        fields.extend((!is_galerkin(self.case)).then(|| at_vertices("dissipation", 1, self.dissipation.clone())));
        Ok(fields)
    }

    fn point_values(&self, values: &mut Vec<[f64; 4]>) {
        self.current.point_values(self.mesh.vertices.owned(), values);
    }

    fn finals(&mut self, time: f64) -> Result<Vec<(&'static str, f64)>> {
        self.watch_short_waves(time);
        Ok(Vec::new())
    }

    fn save(&self) -> State {
        self.state()
    }
}
