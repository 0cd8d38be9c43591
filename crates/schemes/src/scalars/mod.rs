//! Transported scalars, around any scheme for the flow.
//!
//! A step gives the flow the buoyancy of the extrapolated scalars, lets it advance, and then moves each scalar by the mass flux
//! that the flow has conserved. `equation` has the discretisation.

mod data;
mod equation;
mod field;
mod repair;
mod solver;
mod steady;
mod transport;
mod upwind;

pub use field::ScalarField;

use self::data::ScalarData;
use self::solver::{Solver, Workspace};
use self::steady::Coupling;
use self::transport::{Setting, Transport, stored_name};
use super::{AddLoad, Array, Effort, Location, MassFlux, Measures, Restart, Scheme, Solution, State, Traits, afc};
use crate::case::{Boundary, BoundaryKind, Case, SchemeSpec};
use crate::mesh::vector::{Vector, add_scaled};
use crate::mesh::{Mesh, Size};
use crate::parallel::{Phase, timed};
use crate::petsc::Petsc;
use crate::physics::{Blend, History, ProblemData, Step};
use crate::{Error, Result};

/// The largest product of the step and the buoyancy frequency at which the extrapolated buoyancy is stable.
const STABLE_PHASE: f64 = 1.5;
/// The share of a scalar's diffusion that convection may add unnoticed.
const FALSE_DIFFUSION: f64 = 0.1;
/// The times at which data that change are searched for inlets, before the run.
const LOOKS: usize = 16;

pub struct WithScalars<'a> {
    case: &'a Case,
    mesh: &'a Mesh,
    problem: ProblemData<'a>,
    flow: Box<dyn Scheme + 'a>,
    flux: MassFlux<'a>,
    volume: f64,
    transports: Vec<Transport<'a>>,
    fields: Vec<ScalarField>,
    work: Workspace,
    history: History,
    coupling: Coupling,
    /// The buoyancy at the local vertices.
    force: Vec<Vector>,
    /// The steps in a row that were too long for the buoyancy.
    unstable_steps: u32,
    /// Whether an `outflow` has been an inlet.
    has_reversed: bool,
}

/// Refuses an inlet that leaves some scalar without a value.
fn check_inlet(case: &Case, inlet: &Boundary) -> Result<()> {
    let lacking = case.scalars.iter().zip(&inlet.scalars).find(|(_, condition)| condition.value().is_none());
    lacking.map_or(Ok(()), |(scalar, _)| {
        let (name, group) = (&scalar.name, &inlet.group.value);
        let cause = format!("fluid enters through `{group}`, so the scalar `{name}` needs a value there: add scalars = {{ {name} = ... }}");
        Err(Error::input(&inlet.group.place, cause))
    })
}

/// Refuses scalars that the data do not determine, or that the scheme cannot carry. Collective.
pub fn check(case: &Case, data: &ProblemData) -> Result<()> {
    let Some(first) = case.scalars.first() else { return Ok(()) };
    if matches!(&case.scheme, SchemeSpec::Hybrid(spec) if spec.pressure_order.min(spec.facet_pressure_order) == 0) {
        let cause = "scalars are linear, so `hybrid` conserves their flux only with pressures of order 1 or more";
        return Err(Error::input(&first.place, cause));
    }
    let looks = if data.depends_on_time() { LOOKS } else { 0 };
    for look in 0..=looks {
        let time = case.time.end().unwrap_or(0.0) * look as f64 / LOOKS as f64;
        data.inlets(time)?.into_iter().try_for_each(|table| check_inlet(case, &case.boundaries[table]))?;
    }
    for (index, scalar) in case.scalars.iter().enumerate() {
        if case.time.is_steady() && data.conditions().all(|boundary| boundary.scalars[index].value().is_none()) {
            let cause = "a steady scalar needs a given value on some boundary; give one, or run in time";
            return Err(Error::input(&scalar.place, cause));
        }
    }
    Ok(())
}

/// The bytes that the scalars of a case add to a run.
pub fn bytes(case: &Case, size: Size) -> f64 {
    let neighbours = [7.0, 9.0, 15.0, 27.0][size.kind as usize];
    let shapes = if matches!(case.mesh.source, crate::case::MeshSource::Box(_)) { 0.0 } else { 80.0 * neighbours };
    let each = 60.0 + if case.time.is_steady() { 60.0 * neighbours } else { 0.0 };
    let shared = shapes + 8.0 * neighbours + 250.0;
    if case.scalars.is_empty() { 0.0 } else { size.vertices * (shared + each * case.scalars.len() as f64) }
}

/// Refuses a checkpoint with other scalars than the case has, since the result files have a place for each.
pub fn check_restart(case: &Case, restart: &Restart) -> Result<()> {
    let mut stored: Vec<&str> =
        restart.state.arrays.iter().filter_map(|array| array.name.strip_prefix(&stored_name(""))).collect();
    if stored.iter().copied().eq(case.scalar_names()) {
        return Ok(());
    }
    stored.extend(stored.is_empty().then_some("none"));
    let advice = "resume with those, or start another run from this one with flow.initial_from";
    Err(Error::input(
        &restart.origin,
        format!("the checkpoint has other scalars than the case: {}; {advice}", stored.join(", ")),
    ))
}

impl<'a> WithScalars<'a> {
    /// `restart` need hold only the scalars' part of a checkpoint. Collective.
    pub fn new(
        petsc: Petsc,
        case: &'a Case,
        mesh: &'a Mesh,
        flow: Box<dyn Scheme + 'a>,
        restart: Option<Restart>,
    ) -> Result<Self> {
        let problem = ProblemData::new(case, mesh)?;
        let flux = MassFlux::new(&problem, mesh, afc::edges(mesh));
        let transport =
            |index| Transport::new(mesh, ScalarData::new(&problem, mesh, &flux, index), Solver::new(petsc, mesh));
        let field =
            |name: &str| ScalarField { name: name.into(), values: flux.edges.zeros(), ..ScalarField::default() };
        let mut scheme = Self {
            case,
            mesh,
            flow,
            volume: mesh.comm.sum([flux.edges.mass.iter().sum()])[0],
            transports: (0..case.scalars.len()).map(transport).collect(),
            fields: case.scalar_names().map(field).collect(),
            work: Workspace::new(mesh, &flux.edges),
            history: History::START,
            coupling: Coupling::new(mesh.comm),
            force: Vec::new(),
            unstable_steps: 0,
            has_reversed: false,
            problem,
            flux,
        };
        let time = restart.as_ref().filter(|_| !case.time.is_steady()).map_or(0.0, |restart| restart.time);
        let time = case.at_time(time)?;
        scheme.transports.iter_mut().try_for_each(|transport| transport.data.evaluate(&scheme.flux, time, time))?;
        if let Some(restart) = restart {
            scheme.history = restart.history(case)?;
            scheme.history.earlier_dt = restart.scalar("scalars_earlier_dt")?;
            scheme.for_each(|transport, field, setting| transport.resume(field, setting, &restart))?;
        } else {
            scheme.flow.mass_flux(&mut scheme.flux);
            scheme.for_each(|transport, field, setting| transport.begin(field, setting, time))?;
        }
        Ok(scheme)
    }

    fn for_each(
        &mut self,
        mut work: impl FnMut(&mut Transport, &mut ScalarField, &mut Setting) -> Result<()>,
    ) -> Result<()> {
        let mut setting =
            Setting { flux: &self.flux, work: &mut self.work, solver: &self.case.solver, volume: self.volume };
        let result = self
            .transports
            .iter_mut()
            .zip(&mut self.fields)
            .try_for_each(|(transport, field)| work(transport, field, &mut setting));
        result.inspect_err(|_| self.flow.measures_mut().is_torn = true)
    }

    /// Gives the flow the buoyancy of a blend of the scalars' states. Collective.
    fn give_buoyancy(&mut self, blend: Blend) {
        if !self.case.flow.is_buoyant {
            return;
        }
        self.force.clear();
        self.force.resize(self.flux.edges.local, [0.0; 3]);
        for (Transport { data, earlier: [before, older], .. }, field) in self.transports.iter().zip(&self.fields) {
            for (i, (force, &buoyancy)) in self.force.iter_mut().zip(&data.buoyancy).enumerate() {
                *force = add_scaled(*force, blend.of(field.values[i], before[i], older[i]), buoyancy);
            }
        }
        self.flow.set_buoyancy(&self.force);
    }

    /// Refuses a boundary that the flow has made an inlet, where no value is given. Backflow through an `outflow`, and any
    /// that is the lesser part of a boundary's flow, keeps the value that it finds. Collective.
    fn check_inflows(&mut self) -> Result<()> {
        let may_be_inlet = |boundary: &Boundary| {
            boundary.kind.is_open() || boundary.kind == BoundaryKind::Velocity && boundary.depends_on_time()
        };
        let speed = self.flow.measures().max_speed;
        for (table, boundary) in self.case.boundaries.iter().enumerate().filter(|(_, boundary)| may_be_inlet(boundary))
        {
            let openings = self.flux.openings.iter().filter(|opening| self.problem.table(opening.patch) == table);
            let sums = openings
                .fold([0.0; 3], |sums, part| add_scaled(sums, 1.0, [part.outflow, part.outflow.abs(), part.area]));
            let [outflow, gross, area] = self.mesh.comm.sum(sums);
            if -outflow > (0.5 * gross).max(1e-3 * speed * area) {
                match check_inlet(self.case, boundary) {
                    Err(lack) if boundary.kind != BoundaryKind::Outflow => return Err(lack),
                    Err(lack) if !std::mem::replace(&mut self.has_reversed, true) => {
                        self.mesh.comm.warn(format!("{lack}; meanwhile what enters has the value that it finds there"));
                    }
                    _ => (),
                }
            }
        }
        Ok(())
    }

    /// Warns where the result rests on diffusion, as it does with a source or a heated wall, and the mesh adds much to that.
    /// Collective.
    fn watch_diffusion(&mut self) -> Result<()> {
        // A resumed job may have taken no step.
        if self.case.time.is_steady() {
            self.give_buoyancy(Default::default());
        }
        self.flow.mass_flux(&mut self.flux);
        let (comm, is_steady) = (self.mesh.comm, self.case.time.is_steady());
        let is_wall: Vec<bool> = self.problem.conditions().map(|b| b.kind.is_wall()).collect();
        self.for_each(|transport, field, setting| {
            let data = &transport.data;
            let has_wall_data = data.conditions.iter().zip(&is_wall).any(|(given, &is_wall)| is_wall && given.data().is_some());
            let varies = field.max - field.min > 1e-8 * field.max.abs();
            if varies && data.diffusivity > 0.0 && (is_steady || has_wall_data || data.spec.source.is_some()) {
                let share = transport.false_diffusion(field, setting);
                if share > FALSE_DIFFUSION {
                    comm.warn(format!(
                        "the mesh is too coarse for the scalar `{}`: convection smooths it by {:.0}% of what its diffusivity \
                         does, so it is more diffusive than the case says; refine the mesh across the flow",
                        field.name,
                        100.0 * share
                    ));
                }
            }
            Ok(())
        })
    }

    fn watch_buoyancy(&mut self, dt: f64) {
        const PATIENCE: u32 = 3;
        let frequency = ScalarField::largest_buoyancy_frequency(&self.fields);
        let has_warned = self.unstable_steps >= PATIENCE;
        self.unstable_steps = if frequency * dt > STABLE_PHASE || has_warned { self.unstable_steps + 1 } else { 0 };
        if self.unstable_steps == PATIENCE {
            self.mesh.comm.warn(format!(
                "steps of {dt:.3e} are too long for a buoyancy frequency of {frequency:.3e}, so waves may grow that are no \
                 flow; keep time.dt below {:.3e}, or use time.cfl",
                1.0 / frequency
            ));
        }
    }
}

impl Scheme for WithScalars<'_> {
    fn traits(&self) -> Traits {
        self.flow.traits()
    }

    fn advance(&mut self, step: Step) -> Result<Effort> {
        // This looks at the last step, so that a refusal leaves a whole state.
        self.check_inflows()?;
        let (middle, end) = (self.case.at_time(step.middle())?, self.case.at_time(step.end())?);
        self.transports.iter_mut().try_for_each(|transport| transport.data.evaluate(&self.flux, middle, end))?;
        // A parabola damps gravity waves a little, where a line would let them grow.
        timed(Phase::Assembly, || self.give_buoyancy(self.history.extrapolation(step.theta * step.dt)));
        let effort = self.flow.advance(step)?;
        timed(Phase::Assembly, || self.flow.mass_flux(&mut self.flux));
        let own = (step.dt, self.history.weights(&step.by_bdf2()), self.history.extrapolation(step.dt));
        timed(Phase::Solve, || {
            self.for_each(|transport, field, setting| transport.advance(field, setting, own, end.nu))
        })?;
        self.history.record(&step);
        self.watch_buoyancy(step.dt);
        Ok(effort)
    }

    fn iterate(&mut self) -> Result<(f64, Effort)> {
        self.steady_solve()
    }

    fn measures(&self) -> &Measures {
        self.flow.measures()
    }

    fn measures_mut(&mut self) -> &mut Measures {
        self.flow.measures_mut()
    }

    fn solution(&self) -> &dyn Solution {
        self.flow.solution()
    }

    fn scalars(&self) -> &[ScalarField] {
        &self.fields
    }

    fn mass_flux(&mut self, flux: &mut MassFlux) {
        self.flow.mass_flux(flux);
    }

    fn set_buoyancy(&mut self, force: &[Vector]) {
        self.flow.set_buoyancy(force);
    }

    fn force(&mut self, patches: &[bool]) -> Result<Vector> {
        self.flow.force(patches)
    }

    fn wall_loads(&self, patches: &[bool], add: AddLoad) -> Result<bool> {
        self.flow.wall_loads(patches, add)
    }

    fn wall_couple(&self, patches: &[bool]) -> Vector {
        self.flow.wall_couple(patches)
    }

    fn flow_rate(&self, patches: &[bool]) -> f64 {
        self.flow.flow_rate(patches)
    }

    fn fields(&mut self) -> Result<Vec<Array>> {
        let (mut arrays, traits) = (self.flow.fields()?, self.traits());
        for field in &self.fields {
            let mut values = Vec::new();
            field.visit_points(self.mesh, traits, |value| values.push(value));
            let location = if traits.discontinuous { Location::CellNodes } else { Location::Vertices };
            arrays.push(Array { name: field.name.clone(), location, width: 1, values });
        }
        Ok(arrays)
    }

    fn point_values(&self, values: &mut Vec<[f64; 4]>) {
        self.flow.point_values(values);
    }

    fn finals(&mut self, time: f64) -> Result<Vec<(&'static str, f64)>> {
        self.watch_diffusion()?;
        self.flow.finals(time)
    }

    fn save(&self) -> State {
        let mut state = self.flow.save();
        self.transports.iter().zip(&self.fields).for_each(|(transport, field)| transport.save(field, &mut state));
        state.scalars.insert("scalars_earlier_dt".into(), self.history.earlier_dt);
        state
    }
}

/// Takes the scalars' arrays out of a checkpoint, and gives them the rest of it.
pub fn split_off(restart: &mut Restart) -> Restart {
    let arrays = restart.state.arrays.extract_if(.., |array| array.name.starts_with(&stored_name(""))).collect();
    let state = State { scalars: restart.state.scalars.clone(), arrays };
    Restart { state, origin: restart.origin.clone(), ..*restart }
}
