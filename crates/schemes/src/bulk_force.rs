//! The uniform force that holds `flow.bulk_velocity`, for the schemes that solve for the velocity.
//!
//! A step's equations are linear in the force. It is solved once, with an extrapolated force. Adding a multiple of the
//! response to a unit force then meets the mean velocity exactly, and keeps the continuity equation. That multiple is tiny,
//! so the response of an earlier step serves, until the step's length changes or the multiple grows.

use super::{Array, Effort, Location, Restart, State};
use crate::case::Case;
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, cross, dot, norm, sub};
use crate::physics::{BulkVelocity, Step};
use crate::{Error, Result};

/// The largest correction that an old response may make, relative to the speed of the flow.
const SMALL_CORRECTION: f64 = 1e-4;
/// The extrapolation of the force is stable while the response is off by less than a third.
const SAME_STEP: f64 = 0.2;
/// A trial force should move the fluid at about the flow's speed. Below this share of it, only round-off moves.
const BLOCKED: f64 = 1e-7;

/// The linear equations of one time step or steady iteration. `solve` and `mean_velocity` are collective.
pub trait Forced {
    fn set_force(&mut self, force: Vector);

    /// Starts from the scheme's first guess or, if it `is_repeated`, from the present unknowns.
    fn solve(&mut self, is_repeated: bool) -> Result<Effort>;

    /// At the end of the step.
    fn mean_velocity(&self) -> Vector;

    /// Visits the unknowns, each with its index in an array that lists them vertex by vertex, or cell by cell.
    fn visit_unknowns(&mut self, visit: impl FnMut(usize, &mut f64));
}

/// What a unit force along one periodic direction adds.
struct Response {
    unknowns: Vec<f64>,
    mean_velocity: Vector,
}

pub struct BulkForce<'a> {
    case: &'a Case,
    h: f64,
    velocity: BulkVelocity<'a>,
    /// The force of the last step, its time, and its rate of change.
    pub force: Vector,
    time: f64,
    trend: Vector,
    /// The unknowns of a vertex or a cell.
    width: usize,
    responses: Vec<Response>,
    /// The implicit step of the responses, or 0 if there are none.
    response_dt: f64,
    /// The unknowns that a trial force starts from.
    kept: Vec<f64>,
}

impl<'a> BulkForce<'a> {
    /// For `width` unknowns at each of `items` vertices or cells. `None` if the case has no bulk velocity.
    pub fn new(case: &'a Case, mesh: &Mesh, items: usize, width: usize) -> Option<Self> {
        let velocity = BulkVelocity::new(case, mesh)?;
        let response = |_| Response { unknowns: vec![0.0; items * width], mean_velocity: [0.0; 3] };
        Some(Self {
            case,
            h: mesh.h,
            responses: velocity.directions.iter().map(response).collect(),
            velocity,
            force: [0.0; 3],
            time: 0.0,
            trend: [0.0; 3],
            width,
            response_dt: 0.0,
            kept: vec![0.0; items * width],
        })
    }

    /// Solves a step with its implicit dt, or else a steady iteration, for a flow of the given speed. Collective.
    pub fn hold(&mut self, system: &mut impl Forced, step: Option<(Step, f64)>, speed: f64) -> Result<Effort> {
        let (time, end, dt) = step.map_or((0.0, 0.0, f64::MAX), |(step, dt)| (step.middle(), step.end(), dt));
        let target = self.velocity.at(end)?;
        let speed = speed.max(norm(target));
        let mut force = add_scaled(self.force, time - self.time, self.trend);
        system.set_force(force);
        let mut effort = system.solve(false)?;
        let mut deficit = self.velocity.project(sub(target, system.mean_velocity()));
        if (self.response_dt / dt - 1.0).abs() > SAME_STEP || norm(deficit) > SMALL_CORRECTION * speed {
            self.response_dt = 0.0;
            let rate = 1.0 / dt + self.case.flow.viscosity_at(time)? / (self.h * self.h);
            effort.iterations += self.find_responses(system, force, if speed > 0.0 { speed } else { 1.0 }, rate)?;
            self.response_dt = dt;
            // A large correction magnifies what the solver has left in the responses.
            force = self.correct(system, force, deficit);
            effort.iterations += system.solve(true)?.iterations;
            deficit = self.velocity.project(sub(target, system.mean_velocity()));
        }
        force = self.correct(system, force, deficit);
        if self.time > 0.0 && time > self.time {
            self.trend = sub(force, self.force).map(|change| change / (time - self.time));
        }
        (self.force, self.time) = (force, time);
        Ok(effort)
    }

    /// Tries a force of `speed` times `rate` in each direction, and returns the iterations. The unknowns stay as they are.
    fn find_responses(&mut self, system: &mut impl Forced, force: Vector, speed: f64, rate: f64) -> Result<usize> {
        let (trial, mean, mut iterations) = (speed * rate, system.mean_velocity(), 0);
        system.visit_unknowns(|index, value| self.kept[index] = *value);
        for (&direction, response) in self.velocity.directions.iter().zip(&mut self.responses) {
            system.set_force(add_scaled(force, trial, direction));
            iterations += system.solve(true)?.iterations;
            response.mean_velocity = sub(system.mean_velocity(), mean).map(|gain| gain / trial);
            system.visit_unknowns(|index, value| {
                response.unknowns[index] = (std::mem::replace(value, self.kept[index]) - self.kept[index]) / trial;
            });
            if (rate * dot(response.mean_velocity, direction)).abs() < BLOCKED {
                let cause = format!("no force moves the fluid along {direction:?}, since walls close the way");
                return Err(Error::input(self.velocity.place, cause));
            }
        }
        Ok(iterations)
    }

    /// Adds the responses that make up for the `deficit` of the mean velocity, and returns the force with theirs.
    fn correct(&self, system: &mut impl Forced, mut force: Vector, deficit: Vector) -> Vector {
        let directions = &self.velocity.directions;
        let along = |v: Vector| [0, 1, 2].map(|k| directions.get(k).map_or(0.0, |&direction| dot(v, direction)));
        let unit = |k: usize| [0, 1, 2].map(|axis| f64::from(axis == k));
        let gains = [0, 1, 2].map(|k| self.responses.get(k).map_or(unit(k), |response| along(response.mean_velocity)));
        for (k, (response, &direction)) in self.responses.iter().zip(directions).enumerate() {
            // Cramer's rule.
            let others = cross(gains[(k + 1) % 3], gains[(k + 2) % 3]);
            let multiple = dot(along(deficit), others) / dot(gains[k], others);
            system.visit_unknowns(|index, value| *value += multiple * response.unknowns[index]);
            force = add_scaled(force, multiple, direction);
        }
        system.set_force(force);
        force
    }

    /// The numbers that a checkpoint holds, as `bulk_0`, `bulk_1` and so on.
    fn scalars(&mut self) -> impl Iterator<Item = &mut f64> {
        let means = self.responses.iter_mut().flat_map(|response| &mut response.mean_velocity);
        [&mut self.time, &mut self.response_dt].into_iter().chain(&mut self.force).chain(&mut self.trend).chain(means)
    }

    /// Adds what it remembers to a checkpoint, for the first `owned` items.
    pub fn save(&self, state: &mut State, location: Location, owned: usize) {
        let means = self.responses.iter().flat_map(|response| response.mean_velocity);
        let scalars = [self.time, self.response_dt].into_iter().chain(self.force).chain(self.trend).chain(means);
        state.scalars.extend(scalars.enumerate().map(|(k, value)| (format!("bulk_{k}"), value)));
        for (k, response) in self.responses.iter().enumerate() {
            let values = response.unknowns[..owned * self.width].to_vec();
            state.arrays.push(Array { name: format!("bulk_response_{k}"), location, width: self.width, values });
        }
    }

    /// Takes that back, if the checkpoint has it. `fill_ghosts` completes an array from its owned items.
    pub fn resume(&mut self, restart: &Restart, mut fill_ghosts: impl FnMut(&mut [f64])) {
        for (k, value) in self.scalars().enumerate() {
            *value = restart.scalar(&format!("bulk_{k}")).unwrap_or(0.0);
        }
        for (k, response) in self.responses.iter_mut().enumerate() {
            if let Ok(saved) = restart.array(&format!("bulk_response_{k}"), self.width) {
                response.unknowns[..saved.len()].copy_from_slice(saved);
                fill_ghosts(&mut response.unknowns);
            }
        }
    }
}
