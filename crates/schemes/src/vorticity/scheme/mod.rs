//! The scheme's step and its measures.

mod setup;

use super::budget::Enstrophy;
use super::data::{Curl, Integrator, nodal_curl_load};
use super::domain::is_monotone;
use super::estimator::Estimator;
use super::forms::Velocity;
use super::implicit::Implicit;
use super::monotone::Monotone;
use super::norms::{self, Perturbation, StateNorms};
use super::operator::{Coefficients, Operator};
use super::poisson::Poisson;
use super::projection::Projection;
use super::space::{Planar, Space, Triangle};
use super::state::{Current, Fields, Spaces};
use crate::case::{Case, Mass, Stabilization, Vorticity};
use crate::fem::Rules;
use crate::mesh::Mesh;
use crate::mesh::vector::Vector;
use crate::parallel::{Phase, timed};
use crate::petsc::Petsc;
use crate::physics::{BulkVelocity, History, ProblemData, Step};
use crate::simd::Sliced;
use crate::simd::vectors::{dot, update};
use crate::{Array, Effort, Location, MassFlux, Measures, Restart, Scheme, Solution, State, Traits};
use crate::{Error, Result};

enum Stepper {
    Implicit(Box<Implicit>),
    Monotone(Box<Monotone>),
}

/// The body force: its curl is a source of vorticity, and its mean drives the mean flow.
struct Force {
    integrator: Integrator,
    /// (curl f, v), as a local vector.
    load: Vec<f64>,
    mean: Planar,
    /// The part of `mean` that holds the bulk velocity.
    bulk: Planar,
    /// The shares of the buoyancy in `load` and `mean`, and what they are to be in the next step.
    buoyancy: (Vec<f64>, Planar),
    next_buoyancy: (Vec<f64>, Planar),
}

impl Force {
    /// Puts the next buoyancy in the place of the last, which a load that `is_fresh` lacks.
    fn renew_buoyancy(&mut self, is_fresh: bool) {
        let (kept, (last, last_mean), (next, next_mean)) = (f64::from(!is_fresh), &self.buoyancy, &self.next_buoyancy);
        update(&mut self.load[..next.len()], [last, next], |load, [last, next]| load - kept * last + next);
        self.mean = [0, 1].map(|k| self.mean[k] - kept * last_mean[k] + next_mean[k]);
        std::mem::swap(&mut self.buoyancy, &mut self.next_buoyancy);
    }
}

/// `P2` is whether the streamfunction is quadratic.
pub struct VorticityScheme<'a, const P2: bool> {
    petsc: Petsc,
    case: &'a Case,
    spec: &'a Vorticity,
    mesh: &'a Mesh,
    operator: Operator,
    stepper: Stepper,
    poisson: Poisson,
    /// For a P2 streamfunction, the matrix (w, v) between the spaces and its product.
    coupling: Option<(Sliced, Vec<f64>)>,
    data: ProblemData<'a>,
    force: Force,
    bulk: Option<BulkVelocity<'a>>,
    /// For R1, with the consistent mass matrix.
    projection: Projection,
    /// For R3 with a P2 streamfunction: the matrix (Laplace psi, v), and the projection on P2.
    laplacian: Option<(Sliced, Projection)>,
    perturbation: Option<Perturbation>,

    spaces: Spaces<'a>,
    current: Current<'a>,
    initial: Fields,
    previous_stream: Vec<f64>,
    time: f64,
    history: History,
    /// U0
    reference: f64,
    area: f64,
    estimator: Estimator,
    measures: Measures,

    /// m(w, v) of the current vorticity.
    weighted: Vec<f64>,
    next: Fields,
    advecting: Vec<f64>,
    middle: Vec<f64>,
    scratch: [Vec<f64>; 2],
}

impl<const P2: bool> VorticityScheme<'_, P2> {
    /// Measures the state that a step of `dt` has reached, and books it in the estimator.
    fn measure_state(&mut self, dt: f64) -> StateNorms {
        let fields = &self.current.fields;
        let before = Velocity { stream: &self.previous_stream, mean: self.next.mean };
        let norms = norms::of_state::<P2>(self.mesh.comm, &self.operator, fields, before, &self.initial);
        let laplacian = self.laplacian.as_mut().map_or(0.0, |(matrix, projection)| {
            matrix.multiply(&fields.stream, &mut projection.load);
            projection.distance(norms.laplacian_square, 0.0)
        });
        self.estimator.add_state(dt, self.mesh.h, &norms, laplacian);
        norms
    }

    fn publish(&mut self, norms: &StateNorms, budget: Enstrophy, change: f64) {
        let (fields, mut extra) = (&self.current.fields, std::mem::take(&mut self.measures.extra));
        extra.clear();
        extra.extend([
            ("drift", norms.drift_square.sqrt()),
            ("velocity_drift", norms.velocity_drift_square.sqrt()),
            ("circulation", norms.circulation),
            ("vorticity_min", norms.vorticity_range[0]),
            ("vorticity_max", norms.vorticity_range[1]),
        ]);
        if let Some(perturbation) = &mut self.perturbation {
            let norm = perturbation.norm(self.mesh.comm, &self.projection, &fields.vorticity, &mut self.scratch[0]);
            extra.push(("perturbation", norm));
        }
        extra.extend(self.estimator.columns(self.mesh.h, self.reference));
        extra.extend(budget.columns(change));
        self.measures = Measures {
            energy: 0.5 * norms.velocity_square,
            enstrophy: 0.5 * norms.vorticity_square,
            divergence: 0.0,
            momentum: [self.area * fields.mean[0], self.area * fields.mean[1], 0.0],
            max_speed: norms.speed,
            crossing_rate: norms.crossing_rate,
            change_square: norms.change_square,
            bulk_force: [self.force.bulk[0], self.force.bulk[1], 0.0],
            extra,
            ..Measures::default()
        };
    }

    /// Evaluates the force for a step, and returns the viscosity.
    fn evaluate_data(&mut self, step: &Step) -> Result<f64> {
        let (due, force) = (self.data.refresh(step.middle(), step.end())?, &mut self.force);
        if let Some(field) = due.force {
            force.mean =
                force.integrator.curl_load(&self.spaces.linear, Curl::Of(field), due.middle, &mut force.load)?;
        } else {
            force.mean = [0, 1].map(|k| force.mean[k] - force.bulk[k]);
        }
        if self.case.flow.is_buoyant {
            force.renew_buoyancy(due.force.is_some());
        }
        if let Some(bulk) = &self.bulk {
            let (target, mean) = (bulk.at(step.end())?, self.current.fields.mean);
            let [x, y] = [0, 1].map(|k| (target[k] - mean[k]) / step.dt - force.mean[k]);
            let [x, y, _] = bulk.project([x, y, 0.0]);
            (force.bulk, force.mean) = ([x, y], [force.mean[0] + x, force.mean[1] + y]);
        }
        Ok(due.middle.nu)
    }

    /// Sets the streamfunction of the velocity that advects during a step, and returns that velocity's mean.
    fn set_advecting(&mut self, reach: f64) -> Planar {
        let fields = &self.current.fields;
        if !self.case.flow.advection {
            return [0.0; 2];
        }
        update(&mut self.advecting, [&fields.stream, &self.previous_stream], |_, [now, old]| now + reach * (now - old));
        [0, 1].map(|k| fields.mean[k] + reach * self.history.dt * self.force.mean[k])
    }

    /// Solves the transport equation for `next.vorticity` and `middle`. An explicit method also gives its budget.
    fn transport_vorticity(&mut self, step: Step, nu: f64, mean: Planar) -> Result<(Option<Enstrophy>, Effort)> {
        let now = Coefficients { velocity: Velocity { stream: &self.advecting, mean }, nu, reference: self.reference };
        let Self { operator, current: Current { fields, .. }, next, middle, weighted, scratch: [rhs, _], .. } = self;
        let force = &self.force.load[..weighted.len()];
        match &mut self.stepper {
            Stepper::Implicit(implicit) => {
                let inertia = 1.0 / (step.theta * step.dt);
                update(rhs, [weighted, force], |_, [weighted, force]| weighted * inertia + force);
                let effort = implicit.solve::<P2>(operator, &self.spaces.linear.map, &now, step, rhs, middle)?;
                update(&mut next.vorticity, [&fields.vorticity, middle], |_, [w, y]| w + (y - w) * (1.0 / step.theta));
                Ok((None, effort))
            }
            Stepper::Monotone(monotone) => {
                next.vorticity.copy_from_slice(&fields.vorticity);
                let budget = monotone.advance::<P2>(operator, &now, step.dt, force, &mut next.vorticity)?;
                update(middle, [&fields.vorticity, &next.vorticity], |_, [old, new]| 0.5 * (old + new));
                Ok((Some(budget), Effort { iterations: 0, kind: "direct", method: "explicit" }))
            }
        }
    }

    /// Also leaves m(w', v) in the second scratch vector. Collective.
    fn products(&mut self) -> Products {
        let Self { operator, current: Current { fields, .. }, next, middle, scratch: [work, new_weighted], .. } = self;
        weigh(self.spec, operator, &self.projection, &next.vorticity, new_weighted);
        update(work, [&next.vorticity, &fields.vorticity], |_, [new, old]| new - old);
        let [new, old] = [dot(work, new_weighted), dot(work, &self.weighted)];
        operator.viscous.multiply(middle, work);
        let forcing = if self.case.flow.is_forced() { dot(&self.force.load[..work.len()], middle) } else { 0.0 };
        let [new, old, viscous, forcing] = self.mesh.comm.sum([new, old, dot(work, middle), forcing]);
        Products { new, old, viscous, forcing }
    }

    /// Solves Poisson's equation for `next.stream`, moves the mean flow on, and returns the iterations. Collective.
    fn find_velocity(&mut self, dt: f64) -> Result<usize> {
        let Self { current: Current { fields, .. }, next, scratch: [work, new_weighted], .. } = self;
        if self.poisson.iterates() {
            let reach = if self.history.dt > 0.0 { dt / self.history.dt } else { 0.0 };
            update(&mut next.stream, [&fields.stream, &self.previous_stream], |_, [now, old]| {
                now + reach * (now - old)
            });
        }
        let (mass, load) = self.coupling.as_mut().map_or((&self.projection.mass, work), |(mass, load)| (mass, load));
        if P2 || self.spec.mass == Mass::Lumped {
            mass.multiply(&next.vorticity, load);
        } else {
            load.copy_from_slice(new_weighted);
        }
        next.mean = [0, 1].map(|k| fields.mean[k] + dt * self.force.mean[k]);
        timed(Phase::Solve, || self.poisson.solve(load, &mut next.stream))
    }

    /// Books a step in the error estimator, and returns its enstrophy budget. Collective.
    fn book_step(
        &mut self,
        step: &Step,
        nu: f64,
        mean: Planar,
        products: Products,
        explicit: Option<Enstrophy>,
    ) -> Enstrophy {
        let (comm, dt, operator) = (self.mesh.comm, step.dt, &self.operator);
        let now = Coefficients { velocity: Velocity { stream: &self.advecting, mean }, nu, reference: self.reference };
        let gradient = products.viscous.max(0.0).sqrt();
        let mut norms = norms::of_step::<P2>(comm, operator, &now, &self.middle, gradient, &mut self.projection);
        let budget = explicit.unwrap_or(Enstrophy {
            viscous: -dt * nu * products.viscous,
            stabilization: -dt * norms.stabilization,
            time_scheme: (0.5 - step.theta) * (products.new - products.old),
            forcing: dt * products.forcing,
        });
        norms.stabilization = -budget.stabilization / dt;
        let gradient_change = match self.spec.mass {
            Mass::Lumped => {
                norms::gradient_distance(comm, operator, &self.next.vorticity, &self.current.fields.vorticity)
            }
            Mass::Consistent => 0.0,
        };
        self.estimator.add_step(dt, nu, &norms, gradient_change);
        budget
    }

    /// Makes `next` the current state.
    fn accept(&mut self, step: &Step) {
        std::mem::swap(&mut self.current.fields, &mut self.next);
        std::mem::swap(&mut self.previous_stream, &mut self.next.stream);
        std::mem::swap(&mut self.weighted, &mut self.scratch[1]);
        self.time = step.end();
        self.history.record(step);
    }
}

/// The products of a step from w to w' by way of the middle value y.
#[derive(Clone, Copy)]
struct Products {
    /// m(w', w' - w) and m(w, w' - w). Their sum is twice the gain of enstrophy, and their difference the squared change.
    new: f64,
    old: f64,
    /// (grad y, grad y) and (curl f, y).
    viscous: f64,
    forcing: f64,
}

/// Sets `weighted` to m(w, v).
fn weigh(spec: &Vorticity, operator: &Operator, projection: &Projection, w: &[f64], weighted: &mut [f64]) {
    match spec.mass {
        Mass::Consistent => projection.mass.multiply(w, weighted),
        Mass::Lumped => update(weighted, [w, &operator.lumped], |_, [w, mass]| w * mass),
    }
}

impl<const P2: bool> Scheme for VorticityScheme<'_, P2> {
    fn traits(&self) -> Traits {
        let spaces = &self.spaces;
        let unknowns = spaces.linear.map.total() + spaces.stream().map.total();
        Traits {
            unknowns,
            order: 1,
            discontinuous: false,
            has_pressure: false,
            has_lumped_energy: false,
            pressure_lag: 0.0,
        }
    }

    fn advance(&mut self, step: Step) -> Result<Effort> {
        let step = if is_monotone(self.spec) { step.with_theta(0.5) } else { step };
        let nu = timed(Phase::Assembly, || self.evaluate_data(&step))?;
        let mean = self.set_advecting(self.history.weights(&step).advecting.0[0]);
        let (explicit_budget, mut effort) = timed(Phase::Solve, || self.transport_vorticity(step, nu, mean))?;
        let products = self.products();
        if !(products.new + products.viscous).is_finite() {
            let cause = format!("the vorticity overflowed in the step from t = {}; try a smaller time.dt", step.time);
            return Err(Error::Failed(cause));
        }
        effort.iterations += self.find_velocity(step.dt)?;
        let budget = self.book_step(&step, nu, mean, products, explicit_budget);
        self.accept(&step);
        let norms = self.measure_state(step.dt);
        if self.case.flow.is_forced() && self.spec.reference_speed.is_none() {
            // The start tells nothing of the speed of a forced flow.
            self.reference = self.reference.max(norms.speed);
        }
        self.publish(&norms, budget, 0.5 * (products.new + products.old));
        Ok(effort)
    }

    fn iterate(&mut self) -> Result<(f64, Effort)> {
        Err(Error::input(&self.case.origin, "the `vorticity` scheme has no steady solver"))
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
        flux.clear();
        (0..self.mesh.geometry.cells.len()).for_each(|cell| flux.add_cell(cell, self.current.corner_moments(cell)));
    }

    fn set_buoyancy(&mut self, force: &[Vector]) {
        let (load, mean) = &mut self.force.next_buoyancy;
        *mean = nodal_curl_load(&self.spaces.linear, force, load);
    }

    fn force(&mut self, _: &[bool]) -> Result<Vector> {
        Err(Error::input(&self.case.origin, "the `vorticity` scheme has no pressure, so it gives no forces"))
    }

    /// All its boundaries are slip walls.
    fn flow_rate(&self, _: &[bool]) -> f64 {
        0.0
    }

    fn fields(&mut self) -> Result<Vec<Array>> {
        let (nu, mean) = (self.case.flow.viscosity_at(self.time)?, self.set_advecting(0.0));
        let now = Coefficients { velocity: Velocity { stream: &self.advecting, mean }, nu, reference: self.reference };
        let fields = &self.current.fields;
        let values = norms::indicator::<P2>(
            self.mesh,
            &self.operator,
            &now,
            fields.velocity(),
            &fields.vorticity,
            &mut self.projection,
        );
        let mut arrays = self.current.snapshot(&self.spaces.linear, &self.operator.lumped);
        arrays.push(Array { name: "error_indicator".into(), location: Location::Cells, width: 1, values });
        Ok(arrays)
    }

    fn finals(&mut self, _: f64) -> Result<Vec<(&'static str, f64)>> {
        let Some(exact) = Curl::new(&self.case.exact.vorticity, &self.case.exact.velocity) else {
            return Ok(Vec::new());
        };
        let (spaces, fields, instant) = (&self.spaces, &self.current.fields, self.case.at_time(self.time)?);
        let error = Integrator::new(Rules::cells(7)).filtered_error(
            self.petsc,
            self.case,
            &spaces.linear,
            exact,
            instant,
            &fields.vorticity,
        )?;
        Ok(vec![("error.filtered", error)])
    }

    fn point_values(&self, values: &mut Vec<[f64; 4]>) {
        self.current.point_values(&self.spaces.linear, &self.operator.lumped, values);
    }

    fn save(&self) -> State {
        self.state()
    }
}
