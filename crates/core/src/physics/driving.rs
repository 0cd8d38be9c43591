//! How hard the data drive a flow, and the speeds that this can give.

use super::data::{ProblemData, at_point, depends_on_time};
use crate::Result;
use crate::case::{At, BoundaryKind, Profile, eval_vector};
use crate::mesh::vector::{Vector, add_scaled, norm};

/// The largest sizes of the data, or of their changes between two times.
#[derive(Clone, Copy, Debug, Default)]
pub struct Driving {
    /// On velocity boundaries, and the bulk velocity.
    pub velocity: f64,
    /// On open boundaries, less the level of the pressure.
    pub traction: f64,
    pub force: f64,
}

impl Driving {
    /// The typical speed that these give in a domain of the size `length`.
    pub fn speed(&self, length: f64, nu: f64) -> f64 {
        // A stress drives a flow until inertia or viscosity balances it, whichever does so first.
        let stress = self.traction.max(self.force * length);
        let driven = if stress > 0.0 { stress.sqrt().min(stress * length / (8.0 * nu)) } else { 0.0 };
        self.velocity.max(driven)
    }

    /// The speed at which viscosity alone would balance the stresses, were none of them taken up by the pressure.
    pub fn creeping_speed(&self, length: f64, nu: f64) -> f64 {
        (self.traction + self.force * length) * length / nu
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            velocity: self.velocity + other.velocity,
            traction: self.traction + other.traction,
            force: self.force + other.force,
        }
    }
}

/// One time in a sum of the data over times, with all that it takes to evaluate them then.
struct Instant {
    sign: f64,
    time: At<'static>,
    pressure_level: f64,
    /// For each table, what its flow rate multiplies its profile by.
    factors: Vec<f64>,
}

impl ProblemData<'_> {
    /// Collective.
    pub fn driving(&self, t: f64) -> Result<Driving> {
        let driving = self.largest(&[self.instant(t, 1.0)?])?;
        Ok(Driving { force: driving.force + self.buoyancy(t)?, ..driving })
    }

    /// The change from the time `from` to the time `to`, in direction as well as in size. Collective.
    pub fn driving_change(&self, from: f64, to: f64) -> Result<Driving> {
        self.largest(&[self.instant(to, 1.0)?, self.instant(from, -1.0)?])
    }

    /// The typical speed that the data give as they are at time `t`. Collective.
    pub fn speed(&self, t: f64) -> Result<f64> {
        Ok(self.driving(t)?.speed(self.mesh.size(), self.case.flow.viscosity_at(t)?))
    }

    /// The change of a steady iteration relative to the velocity, from the root mean squares of both. Collective.
    ///
    /// Where the pressure balances the forces, the velocity is their round-off and never settles. A change of that size
    /// counts as none, which is how a state of rest is recognised.
    pub fn relative_change(&self, change: f64, velocity: f64) -> Result<f64> {
        let (driving, length, nu) = (self.driving(0.0)?, self.mesh.size(), self.case.flow.viscosity_at(0.0)?);
        // A flow that nothing drives dies away, and leaves only the viscous speed to compare with.
        let least = if driving.speed(length, nu) == 0.0 { nu / length } else { f64::MIN_POSITIVE };
        Ok(if change <= f64::EPSILON * driving.creeping_speed(length, nu) { 0.0 } else { change / velocity.max(least) })
    }

    fn instant(&self, t: f64, sign: f64) -> Result<Instant> {
        let (comm, time) = (self.mesh.comm, self.case.at_time(t)?);
        let mut factors = vec![1.0; self.case.boundaries.len()];
        for (table, boundary) in self.velocity_tables() {
            let Some(inflow) = &boundary.inflow else { continue };
            let flow = comm.agree(self.given_flow(table, time))?;
            let [area, outflow] = comm.sum([flow.area, flow.outflow]);
            let unscaled = match inflow.profile {
                Profile::Given => -outflow,
                Profile::Uniform => area,
                // The peak in a round pipe is twice the mean.
                Profile::Developed => 0.5 * area,
            };
            factors[table] = if unscaled == 0.0 { 0.0 } else { inflow.flow_rate.eval(&time)? / unscaled };
        }
        Ok(Instant { sign, time, pressure_level: self.pressure_level(t)?, factors })
    }

    fn largest(&self, instants: &[Instant]) -> Result<Driving> {
        let comm = self.mesh.comm;
        let local = self.largest_on_boundaries(instants).and_then(|[u, t]| Ok([u, t, self.largest_force(instants)?]));
        let [velocity, traction, force] = comm.max(comm.agree(local)?);
        let bulk = size_of_sum(instants, |instant| eval_vector(self.case.flow.bulk_velocity.as_ref(), &instant.time))?;
        Ok(Driving { velocity: velocity.max(bulk), traction, force })
    }

    /// The largest velocity and the largest traction on this rank.
    fn largest_on_boundaries(&self, instants: &[Instant]) -> Result<[f64; 2]> {
        let mut largest = [0f64; 2];
        let has_data = |kind: BoundaryKind| kind == BoundaryKind::Velocity || kind.is_open();
        self.visit_corners(has_data, |patch, normal, place| {
            let condition = self.condition(patch);
            let size = size_of_sum(instants, |instant| {
                let at = At { t: instant.time.t, nu: instant.time.nu, ..place };
                if condition.kind.is_open() {
                    return self.traction(patch, normal, instant.pressure_level, &at);
                }
                let profile = condition.value.as_ref().map_or(Ok([1.0, 0.0, 0.0]), |u| eval_vector(Some(u), &at))?;
                Ok(profile.map(|u| u * instant.factors[self.table(patch)]))
            })?;
            let slot = &mut largest[usize::from(condition.kind.is_open())];
            *slot = slot.max(size);
            Ok(())
        })?;
        Ok(largest)
    }

    /// On this rank's vertices.
    fn largest_force(&self, instants: &[Instant]) -> Result<f64> {
        let Some(force) = &self.case.flow.force else { return Ok(0.0) };
        let is_constant = !depends_on_time(Some(force));
        if is_constant && instants.len() > 1 {
            return Ok(0.0);
        } else if let Some(size) = self.constant_force.get().filter(|_| is_constant) {
            return Ok(size);
        }
        let distinct = if force.iter().any(|component| component.depends_on_space()) { usize::MAX } else { 1 };
        let mut size = 0f64;
        for point in (0..self.mesh.vertices.owned()).take(distinct).map(|vertex| self.mesh.geometry.vertex(vertex)) {
            match size_of_sum(instants, |instant| at_point(Some(force), point, instant.time)) {
                Ok(here) => size = size.max(here),
                // The early check of the tables needs this error.
                Err(error) if force.iter().any(|component| component.uses_table()) => return Err(error),
                // A force may be singular at a vertex, if the scheme does not evaluate it there.
                Err(_) => (),
            }
        }
        self.constant_force.set(is_constant.then_some(size));
        Ok(size)
    }
}

fn size_of_sum(instants: &[Instant], value: impl Fn(&Instant) -> Result<Vector>) -> Result<f64> {
    instants.iter().try_fold([0.0; 3], |sum, instant| Ok(add_scaled(sum, instant.sign, value(instant)?))).map(norm)
}
