//! `flow.bulk_velocity`: the mean velocity to hold, and the directions in which a uniform force holds it.

use crate::case::{Case, eval_vector};
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, dot, norm, sub};
use crate::{Error, Result};

/// Above the round-off of the periods in a mesh file.
const PARALLEL: f64 = 1e-6;

pub struct BulkVelocity<'a> {
    case: &'a Case,
    pub place: &'a str,
    /// An orthonormal basis of the periodic directions.
    pub directions: Vec<Vector>,
}

impl<'a> BulkVelocity<'a> {
    /// `None` if the case gives none.
    pub fn new(case: &'a Case, mesh: &Mesh) -> Option<Self> {
        let mut bulk = Self { case, place: case.flow.bulk_velocity.as_ref()?[0].place(), directions: Vec::new() };
        for &period in &mesh.labels.periods {
            let new = sub(period, bulk.project(period));
            bulk.directions.extend((norm(new) > PARALLEL * norm(period)).then(|| new.map(|c| c / norm(new))));
        }
        Some(bulk)
    }

    /// The part of a vector along the periodic directions.
    pub fn project(&self, v: Vector) -> Vector {
        self.directions.iter().fold([0.0; 3], |sum, &direction| add_scaled(sum, dot(v, direction), direction))
    }

    pub fn at(&self, t: f64) -> Result<Vector> {
        let velocity = eval_vector(self.case.flow.bulk_velocity.as_ref(), &self.case.at_time(t)?)?;
        if self.directions.is_empty() {
            let cause = "needs a periodic mesh: give mesh.periodic, or drive the flow by a boundary's flow_rate";
            return Err(Error::input(self.place, cause));
        }
        let across = sub(velocity, self.project(velocity));
        if norm(across) > PARALLEL * norm(velocity) {
            let cause = format!("has the part {across:?} at t = {t} along which the mesh is not periodic; make that 0");
            return Err(Error::input(self.place, cause));
        }
        Ok(velocity)
    }
}
