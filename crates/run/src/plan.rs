//! All that can be known and refused before a scheme is built.

use std::cell::Cell;

use super::clock::Clock;
use super::memory::Estimate;
use super::step_size::StepSizes;
use crate::case::{At, Case, Expr, SchemeSpec, TimeMode};
use crate::fem::{Rules, try_fields};
use crate::linear::compactness;
use crate::mesh::{IsCheckpointed, Mesh};
use crate::monitors::Monitors;
use crate::output::checkpoint::Identity;
use crate::parallel::{Comm, job_limit};
use crate::schemes::{self, Outlook};
use crate::simd::LANES;
use crate::{Error, Result};

/// Beyond this, steps are too short for a time to change by them.
const MOST_STEPS: f64 = 1e15;

/// A case's `[time]` table on its mesh.
#[derive(Clone, Copy, Debug)]
pub enum Schedule {
    Fixed { dt: f64, end: f64 },
    Adaptive { cfl: f64, max_dt: f64, end: f64 },
    Steady { tolerance: f64, max_steps: u64 },
}

impl Schedule {
    fn new(case: &Case, h: f64) -> Result<Self> {
        let step = |dt: &Expr, end: f64| match dt.eval(&At { h, ..case.at_time(0.0)? })? {
            value if value <= 0.0 => {
                Err(Error::input(dt.place(), format!("must be positive, but is {value:?} for h = {h}")))
            }
            value if end / value > MOST_STEPS => Err(Error::input(
                dt.place(),
                format!("is {value:e}, which is too small ever to reach the end, {end:?}"),
            )),
            value => Ok(value),
        };
        Ok(match case.time.mode {
            TimeMode::Fixed { ref dt, end } => Self::Fixed { dt: step(dt, end)?, end },
            TimeMode::Adaptive { cfl, ref max_dt, end } => {
                Self::Adaptive { cfl, max_dt: max_dt.as_ref().map_or(Ok(f64::INFINITY), |dt| step(dt, end))?, end }
            }
            TimeMode::Steady { tolerance, max_steps } => Self::Steady { tolerance, max_steps },
        })
    }

    pub fn end(self) -> Option<f64> {
        match self {
            Self::Fixed { end, .. } | Self::Adaptive { end, .. } => Some(end),
            Self::Steady { .. } => None,
        }
    }
}

impl std::fmt::Display for Schedule {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match *self {
            Self::Fixed { dt, end } => write!(f, "{} of dt = {dt:.6e}, to t = {end:?}", Clock::steps_to(end, dt)),
            Self::Adaptive { cfl, end, .. } => write!(f, "adaptive at CFL {cfl:?}, to t = {end:?}"),
            Self::Steady { tolerance, max_steps } => {
                write!(f, "steady, at most {max_steps} to a change of {tolerance:e}")
            }
        }
    }
}

/// See `Outlook::curved_cells`. Collective.
fn count_curved_cells(mesh: &Mesh) -> f64 {
    let curved = mesh.geometry.owned_curved_cells();
    let batched = if curved.is_empty() { 0 } else { curved.end.next_multiple_of(LANES) - curved.start / LANES * LANES };
    mesh.comm.sum([batched as f64])[0]
}

/// A case that fits its mesh.
pub struct Plan {
    pub mesh: Mesh,
    pub schedule: Schedule,
    pub estimate: Estimate,
}

impl Plan {
    /// Builds the mesh, if `admit` allows the estimate for a job of `ranks`, and checks the case on it. Collective.
    pub fn new(comm: Comm, case: &Case, ranks: usize, admit: &dyn Fn(Estimate) -> Result<()>) -> Result<Self> {
        Self::resuming(comm, case, ranks, admit, None)
    }

    /// The same for a run whose checkpoint, if it has one, is of the mesh `resumed`. Collective.
    pub fn resuming(
        comm: Comm,
        case: &Case,
        ranks: usize,
        admit: &dyn Fn(Estimate) -> Result<()>,
        resumed: Option<Identity>,
    ) -> Result<Self> {
        let admitted = Cell::new(None);
        let admit_size = |size| {
            admitted.set(Some(size));
            admit(Estimate::new(case, size, ranks, Outlook::at_best(case)))
        };
        let is_checkpointed: IsCheckpointed = &|mesh| Some(Identity::of(mesh)) == resumed;
        let layers = schemes::ghost_layers(&case.scheme);
        let mesh = Mesh::load(comm, case, layers, &admit_size, resumed.map(|_| is_checkpointed))?;
        let size = admitted.get().ok_or_else(|| Error::Failed("the mesh was built without a size".into()))?;
        let size = crate::mesh::Size { cells: mesh.total_cells as f64, vertices: mesh.vertices.total() as f64, ..size };
        let schedule = Schedule::new(case, mesh.h)?;
        schemes::check(case, &mesh)?;
        let steps = StepSizes::new(case, &mesh, schedule)?;
        let [boundary_facets] = comm.sum([mesh.geometry.boundary_facets(mesh.geometry.owned_cells).count() as f64]);
        let outlook = Outlook {
            step: steps.likely,
            compactness: compactness(&mesh, case.mesh.periodic),
            boundary_facets,
            is_layered: mesh.grid.as_ref().is_some_and(|grid| grid.layering().is_some()),
            repeats: mesh.grid.as_ref().is_some_and(|grid| grid.uniform[..mesh.dim].contains(&true)),
            // A job of another size is for another machine.
            memory: if ranks == comm.size() { job_limit(comm) } else { f64::INFINITY },
            curved_cells: count_curved_cells(&mesh),
        };
        let mut estimate = Estimate::new(case, size, ranks, outlook);
        if admit(estimate).is_err() {
            // A job is refused only for what it surely needs.
            estimate = Estimate::new(case, size, ranks, Outlook { step: steps.least, memory: 0.0, ..outlook });
            admit(estimate)?;
        }
        let plan = Self { mesh, schedule, estimate };
        // A slip in an exact field must not wait for the end of a long run.
        let exact = case.exact.velocity.iter().flatten().chain(&case.exact.pressure).chain(&case.exact.vorticity);
        let exact = exact.chain(case.scalars.iter().flat_map(|scalar| &scalar.exact));
        plan.try_out(case, exact.collect(), schedule.end().unwrap_or(0.0), 1)?;
        Ok(plan)
    }

    /// Makes the checks that a run leaves to its scheme and its monitors. Collective.
    pub fn check_data(&self, case: &Case, is_resumed: bool) -> Result<()> {
        Monitors::new(case, &self.mesh)?;
        if is_resumed {
            return Ok(());
        }
        super::initial_from::Source::read(case, &self.mesh)?;
        let flow = &case.flow;
        let fields = flow.initial.iter().chain(&flow.force).flatten().chain(&flow.initial_vorticity);
        let fields = fields.chain(case.scalars.iter().flat_map(|scalar| scalar.source.iter().chain([&scalar.initial])));
        self.try_out(case, fields.collect(), 0.0, usize::MAX)
    }

    /// Evaluates fields at the first `points` quadrature points of every cell.
    fn try_out(&self, case: &Case, fields: Vec<&Expr>, time: f64, points: usize) -> Result<()> {
        let order = if let SchemeSpec::Hybrid(hybrid) = &case.scheme { hybrid.order } else { 1 };
        let (geometry, rules) = (&self.mesh.geometry, Rules::for_data(case.quadrature, order, self.mesh.dim));
        if fields.is_empty() {
            return Ok(());
        }
        self.mesh.comm.agree(try_fields(geometry, &rules, points, &fields, case.at_time(time)?))
    }
}
