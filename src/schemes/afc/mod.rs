//! The locally energy-stable P1P1 and Q1Q1 scheme of Hajduk et al. (Computers and Fluids 294, 2025), and the paper's
//! unstabilised baseline `galerkin`, which differs only in its explicit convection and its lack of stabilisation.

mod assembly;
mod boundary;
mod checkpoint;
mod coefficients;
mod data;
mod field;
mod limiter;
mod loads;
mod matrices;
mod measure;
mod needs;
mod operator;
mod poisson;
mod solution;
mod stencil;
mod step;
mod sweep;
mod symbol;
mod system;
mod transport;
mod velocity;

use self::data::Data;
use self::field::Field;
use self::lanes::inner;
use self::limiter::Limiter;
pub use self::needs::needs;
use self::operator::{Form, Operator};
use self::solution::{Nodal, at_vertices};
use self::step::Linearization;
use self::system::FlowSystem;
use super::lanes;
use super::{Array, Budget, Drive, Effort, Measures, Restart, Scheme, Solution, State, Step, Traits};
use crate::case::{Afc, Case, Convection, Diffusion, Mass, Quadrature, SchemeSpec};
use crate::fem::Rules;
use crate::linear::{Anderson, Extent, Extrapolator, SaddleSolver};
use crate::mesh::Mesh;
use crate::mesh::vector::Vector;
use crate::parallel::{Phase, in_chunks, timed};
use crate::petsc::Petsc;
use crate::{Error, Result};

/// What a Picard step leaves of its residual. The acceleration needs no more.
const PICARD_SLACK: f64 = 1e-3;
const ANDERSON_DEPTH: usize = 20;

struct EdgeScheme<'a, const D: usize> {
    case: &'a Case,
    mesh: &'a Mesh,
    settings: Afc,
    volume: f64,
    rules: Rules,
    data: Data<'a>,
    about: Linearization<D>,
    system: FlowSystem<'a, D>,
    solver: SaddleSolver,
    extrapolator: Extrapolator,
    anderson: Anderson,
    current: Nodal<'a, D>,
    /// The state before the current one and the step between them, which is 0 at the start.
    previous: Field,
    previous_dt: f64,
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

/// Refuses steady problems that have no solution to find.
pub fn check(case: &Case) -> Result<()> {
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
) -> Result<Box<dyn Scheme + 'a>> {
    Ok(match mesh.dim {
        2 => Box::new(EdgeScheme::<2>::new(petsc, case, mesh, settings, restart)?),
        _ => Box::new(EdgeScheme::<3>::new(petsc, case, mesh, settings, restart)?),
    })
}

/// The settings that make this scheme the paper's baseline.
pub fn galerkin(mass: Mass) -> Afc {
    Afc { mass, omega: Some(0.0), diffusion: Diffusion::None, reference_speed: None }
}

impl<'a, const D: usize> EdgeScheme<'a, D> {
    fn new(petsc: Petsc, case: &'a Case, mesh: &'a Mesh, settings: Afc, restart: Option<Restart>) -> Result<Self> {
        let (map, comm, n) = (&mesh.vertices, mesh.comm, mesh.vertices.owned());
        let data = Data::new(mesh, Drive::new(case, mesh)?)?;
        let operator = Operator::new(mesh, &data.boundary.nodes);
        let [volume, obtuse] = comm.sum([operator.stencil.lumped.iter().sum(), operator.stencil.obtuse_rows as f64]);
        if obtuse > 0.0 && !is_galerkin(case) && case.flow.viscosity.constant() != Some(0.0) {
            comm.warn(format!(
                "the mesh breaks condition (18) of Hajduk et al. at {obtuse} of {} vertices, where cells are obtuse or stretched; \
                 viscosity still lowers the total energy, but need not do so at each vertex",
                map.total()
            ));
        }
        let (advection, implicit) = (case.flow.advection, case.flow.advection && !is_galerkin(case));
        let extent = Extent { dim: D, unknowns: map.total() as f64 * (D + 1) as f64 };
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
                wind: Field::zeros(map, D),
                extrapolated: false,
                limiter: Limiter::new(map),
                explicit_load: vec![0.0; D * n],
            },
            system: FlowSystem::new(petsc, mesh, operator, &case.solver, data.drive.is_closed()),
            solver: SaddleSolver::new(petsc, &case.solver, n, extent)?,
            extrapolator: Extrapolator::new(comm, D * n),
            anderson: Anderson::new(comm, ANDERSON_DEPTH),
            current: Nodal { geometry: &mesh.geometry, state: Field::zeros(map, D + 1) },
            previous: Field::zeros(map, D + 1),
            previous_dt: 0.0,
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
        self.data.speed = loads::project_initial(petsc, self.case, self.mesh, operator, &mut state.owned)?;
        self.data.evaluate(operator, self.settings.mass, [0.0; 2])?;
        self.data.boundary.impose::<D>(&mut state.owned);
        state.update_ghosts(&mut operator.halo);
        self.measure_at_rest(0.0);
        self.data.boundary.nodes.iter_mut().for_each(|node| node.reaction = [0.0; 3]);
        Ok(())
    }

    /// Measures the current state, at time `t`, as that of a step that changed nothing.
    fn measure_at_rest(&mut self, t: f64) {
        self.next.clone_from(&self.current.state);
        self.linearize(self.form(1.0, 1.0));
        self.measure();
        self.record(Budget::default(), 0.0);
        self.extrapolator.push(t, &self.next.owned);
    }

    fn form(&self, dt: f64, theta: f64) -> Form {
        let mass = Some(self.settings.mass).filter(|_| !self.case.time.is_steady());
        // Along the long edges of a channel's cells, the stabilisation would carry much of the flow.
        let narrow = self.settings.omega.is_none() && !self.mesh.labels.patches.is_empty();
        Form { mass, dt, theta, nu: self.data.nu, omega: self.data.omega(&self.settings), narrow }
    }

    /// Sets the history columns of a step that changed the energy by `change`.
    fn record(&mut self, budget: Budget, change: f64) {
        if !self.case.time.is_steady() && !is_galerkin(self.case) {
            self.weak_bv -= budget.viscous + budget.pressure_stabilization + budget.numerical_diffusion;
            self.measures.extra.clear();
            self.measures.extra.extend(budget.columns(change).chain([("weak_bv", self.weak_bv)]));
        }
    }

    /// Makes `next` the current state.
    fn accept(&mut self) -> Budget {
        self.level_pressure();
        let budget = timed(Phase::Assembly, || self.measure());
        std::mem::swap(&mut self.previous, &mut self.current.state);
        std::mem::swap(&mut self.current.state, &mut self.next);
        budget
    }
}

impl<const D: usize> Scheme for EdgeScheme<'_, D> {
    fn traits(&self) -> Traits {
        // The paper's tables take the pressure for that of the end of the step.
        let at_end = self.case.time.is_steady() || is_galerkin(self.case) || self.case.quadrature == Quadrature::Low;
        Traits {
            unknowns: self.mesh.vertices.total() * (D as u64 + 1),
            order: 1,
            discontinuous: false,
            has_pressure: true,
            pressure_lag: if at_end { 0.0 } else { 1.0 - self.case.time.theta },
        }
    }

    fn advance(&mut self, Step { time, dt, theta }: Step) -> Result<Effort> {
        let theta = if is_galerkin(self.case) { 1.0 } else { theta };
        timed(Phase::Assembly, || {
            self.data.evaluate(&mut self.system.operator, self.settings.mass, [time + theta * dt, time + dt])?;
            self.about.extrapolated =
                self.about.implicit && self.case.time.convection == Convection::Extrapolated && self.previous_dt > 0.0;
            if self.about.extrapolated {
                self.about.extrapolate(&self.current.state, &self.previous, theta * dt / self.previous_dt);
            }
            self.linearize(self.form(dt, theta));
            Ok::<_, Error>(())
        })?;
        timed(Phase::Solve, || self.extrapolator.guess(time + dt, &mut self.next.owned));
        let effort = self.correct(0.0)?;
        let (correction, energy) = (&self.correction, self.measures.energy);
        in_chunks(&mut self.next.owned, |first, x| {
            x.iter_mut().zip(&correction[first..]).for_each(|(x, correction)| *x += correction)
        });
        let budget = self.accept();
        self.record(budget, self.measures.energy - energy);
        self.previous_dt = dt;
        timed(Phase::Solve, || self.extrapolator.push(time + dt, &self.current.state.owned));
        Ok(effort)
    }

    fn iterate(&mut self) -> Result<(f64, Effort)> {
        self.linearize(self.form(1.0, 1.0));
        self.next.owned.copy_from_slice(&self.current.state.owned);
        let effort = self.correct(if self.about.advection { PICARD_SLACK } else { 0.0 })?;
        let velocities = D * self.mesh.vertices.owned();
        self.anderson.advance(&mut self.next.owned, &self.correction, velocities);
        let [change, size] =
            self.mesh.comm.sum([&self.correction, &self.next.owned].map(|x| inner(&x[..velocities], &x[..velocities])));
        self.accept();
        // A force that the pressure balances leaves a velocity of round-off, so the force's own scale counts too.
        Ok((if change > 0.0 { change.sqrt() / size.sqrt().max(self.system.survey.scale) } else { change }, effort))
    }

    fn measures(&self) -> &Measures {
        &self.measures
    }

    fn solution(&self) -> &dyn Solution {
        &self.current
    }

    fn force(&mut self, patches: &[bool]) -> Result<Vector> {
        self.data.boundary.force(patches, &self.current, self.data.nu)
    }

    fn fields(&mut self) -> Result<Vec<Array>> {
        let mut fields = self.current.fields(&self.system.operator.stencil);
        fields.extend((!is_galerkin(self.case)).then(|| at_vertices("dissipation", 1, self.dissipation.clone())));
        Ok(fields)
    }

    fn save(&self) -> State {
        self.state()
    }
}
