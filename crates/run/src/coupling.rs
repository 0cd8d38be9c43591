//! What a program that drives a flow can set, and what it can read.

use std::slice::from_ref;
use std::sync::Arc;

use super::{Problem, Simulation};
use crate::case::{Boundary, Closure, Expr, Placed};
use crate::fem::PointLocation;
use crate::output::{Probe, probe_of};
use crate::schemes::shares_at;
use crate::{Error, Result};

impl Problem<'_> {
    /// Sets the initial velocity, as a function of the point.
    pub fn set_initial_velocity(&mut self, velocity: impl Fn([f64; 3]) -> [f64; 3] + Send + Sync + 'static) {
        let initial = vec![Expr::zero(format!("{}: flow.initial", self.case.origin)); self.plan.mesh.dim];
        Expr::replace(&initial, &(Arc::new(move |x, _| velocity(x)) as Closure));
        (self.case.flow.initial, self.case.flow.initial_vorticity) = (Some(initial), None);
        self.case.flow.initial_from = None;
    }

    /// Sets the body force, as a function of the point and the time.
    pub fn set_force(&self, force: impl Fn([f64; 3], f64) -> [f64; 3] + Send + Sync + 'static) {
        Expr::replace(self.case.flow.force.as_deref().unwrap_or_default(), &(Arc::new(force) as Closure));
    }

    /// Sets the `value` of the table `[boundary.NAME]`, whose type is `velocity`, `traction` or `outflow`.
    pub fn set_boundary_value(
        &self,
        name: &str,
        value: impl Fn([f64; 3], f64) -> [f64; 3] + Send + Sync + 'static,
    ) -> Result<()> {
        self.replace(name, "a vector as its value", |boundary| boundary.value.as_deref(), Arc::new(value))
    }

    /// Sets the `value` of the table `[boundary.NAME]`, whose type is `pressure`.
    pub fn set_boundary_pressure(
        &self,
        name: &str,
        pressure: impl Fn([f64; 3], f64) -> f64 + Send + Sync + 'static,
    ) -> Result<()> {
        let closure = Arc::new(move |x, t| [pressure(x, t), 0.0, 0.0]);
        self.replace(name, "the type `pressure`", |boundary| boundary.pressure.as_ref().map(from_ref), closure)
    }

    /// Sets the `flow_rate` of the table `[boundary.NAME]`, which has one, as a function of the time.
    pub fn set_flow_rate(&self, name: &str, rate: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Result<()> {
        let closure = Arc::new(move |_, t| [rate(t), 0.0, 0.0]);
        self.replace(name, "a flow_rate", |boundary| Some(from_ref(&boundary.inflow.as_ref()?.flow_rate)), closure)
    }

    fn replace(&self, name: &str, what: &str, part: fn(&Boundary) -> Option<&[Expr]>, closure: Closure) -> Result<()> {
        let table = self.case.boundaries.iter().find(|boundary| boundary.group.value == name);
        let missing = || Error::input(&self.case.origin, format!("the case has no [boundary.{name}] with {what}"));
        Expr::replace(table.and_then(part).ok_or_else(missing)?, &closure);
        Ok(())
    }
}

impl Simulation<'_> {
    /// The solution at a point, which has a coordinate per axis. All ranks ask for the same point, and get the same.
    pub fn sample(&self, point: &[f64]) -> Result<Probe> {
        let refuse = |cause: String| Error::input(&self.case.origin, cause);
        if point.len() != self.mesh.dim {
            return Err(refuse(format!("the point {point:?} must have {} coordinates", self.mesh.dim)));
        }
        let location = PointLocation::find(self.mesh, point).map_err(refuse)?;
        let shares: Vec<f64> = shares_at(self.mesh, &*self.scheme, &location).collect();
        let mut values = shares.clone();
        self.mesh.comm.sum_into(&shares, &mut values);
        Ok(probe_of(self.mesh.dim, self.scheme.traits().has_pressure, &values, self.case))
    }

    /// The force of the fluid on a boundary group in the last step. In 2D its third component is 0.
    pub fn force(&mut self, group: &str) -> Result<[f64; 3]> {
        let patches = self.patches_in(group)?;
        self.scheme.force(&patches)
    }

    /// The flow out through a boundary group.
    pub fn flow_rate(&self, group: &str) -> Result<f64> {
        Ok(self.scheme.flow_rate(&self.patches_in(group)?))
    }

    fn patches_in(&self, group: &str) -> Result<Vec<bool>> {
        let group = Placed { value: group.to_owned(), place: self.case.origin.clone() };
        self.mesh.labels.patches_in(&group, &self.case.boundaries)
    }
}
