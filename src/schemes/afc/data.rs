//! The data of a case at the time of a step: viscosity, boundary values, force and pressure stabilisation.

use super::boundary::Boundary;
use super::field::{Field, update};
use super::operator::Operator;
use crate::Result;
use crate::case::{Afc, BoundaryKind, Mass};
use crate::mesh::Mesh;
use crate::mesh::vector::{norm, sub};
use crate::schemes::drive::{at_point, depends_on_time};
use crate::schemes::{Drive, when};

pub struct Data<'a> {
    mesh: &'a Mesh,
    pub drive: Drive<'a>,
    pub boundary: Boundary<'a>,
    pub nu: f64,
    /// The largest speed that the initial data, the boundaries and the force have called for so far. It never
    /// looks ahead, so that a run does not depend on where it ends.
    pub speed: f64,
    /// Likewise the steepest change of the prescribed velocity along an edge.
    pub steepness: f64,
    /// For `steepness`: the prescribed velocity, and NaN elsewhere. It is empty where omega does not need it.
    prescribed: Field,
    /// The mass matrix times the force at the vertices, and that force.
    load: Vec<f64>,
    force: Vec<f64>,
    evaluated: bool,
}

/// Whether some boundary can have a layer that the mesh does not resolve.
fn has_layers(drive: &Drive) -> bool {
    drive.conditions().any(|condition| condition.kind == BoundaryKind::Wall || condition.kind.is_open())
}

impl<'a> Data<'a> {
    pub fn new(mesh: &'a Mesh, drive: Drive<'a>) -> Result<Self> {
        let length = if drive.case.flow.force.is_some() { mesh.dim * mesh.vertices.owned() } else { 0 };
        let boundary = Boundary::new(mesh, &drive)?;
        let mut prescribed = Field::default();
        if !has_layers(&drive) && drive.conditions().any(|condition| condition.kind == BoundaryKind::Velocity) {
            prescribed = Field::zeros(&mesh.vertices, mesh.dim);
            prescribed.owned.fill(f64::NAN);
        }
        Ok(Self {
            mesh,
            drive,
            boundary,
            nu: 0.0,
            speed: 0.0,
            steepness: 0.0,
            prescribed,
            load: vec![0.0; length],
            force: vec![0.0; length],
            evaluated: false,
        })
    }

    /// The integral of phi_i times the force, if there is one.
    pub fn load(&self) -> Option<&[f64]> {
        self.drive.case.flow.force.as_ref().map(|_| &self.load[..])
    }

    /// Evaluates the velocities on the boundary at `end`, and all else at `middle`. Collective.
    pub fn evaluate<const D: usize>(
        &mut self,
        operator: &mut Operator<D>,
        mass: Mass,
        [middle, end]: [f64; 2],
    ) -> Result<()> {
        let (case, comm, first) = (self.drive.case, self.mesh.comm, !self.evaluated);
        if !first && !self.drive.depends_on_time() {
            return Ok(());
        }
        let (middle, force) = (when(case, middle)?, case.flow.force.as_ref());
        self.nu = middle.nu;
        if first || self.drive.boundaries_depend_on_time() {
            let values = self.boundary.set_velocities(&self.drive, when(case, end)?);
            comm.agree(values.and_then(|()| self.boundary.set_tractions(&self.drive, middle)))?;
            self.drive.check_balance(end)?;
            self.measure_steepness(operator);
        }
        if force.is_some() && (first || depends_on_time(force)) {
            let n = self.mesh.vertices.owned();
            comm.agree((0..n).try_for_each(|vertex| {
                let value = at_point(force, self.mesh.geometry.vertex(vertex), middle)?;
                update::<D>(&mut self.force, n, vertex, |_| value);
                Ok(())
            }))?;
            operator.apply_mass(mass, &self.force, &mut self.load);
        }
        self.speed = self.speed.max(self.drive.speed(end)?);
        self.evaluated = true;
        Ok(())
    }

    fn measure_steepness<const D: usize>(&mut self, operator: &mut Operator<D>) {
        if self.prescribed.planes() == 0 {
            return;
        }
        let fixed = || self.boundary.nodes.iter().filter(|node| node.constraint.is_some_and(|c| c.table.is_some()));
        fixed().for_each(|node| {
            update::<D>(&mut self.prescribed.owned, operator.stencil.owned, node.vertex, |_| node.velocity)
        });
        self.prescribed.update_ghosts(&mut operator.halo);
        for node in fixed() {
            let (rows, lane, pairs) = operator.stencil.row(node.vertex);
            for (entry, other) in pairs.skip(1) {
                let length = rows.offset()[entry].iter().map(|x| x.0[lane].powi(2)).sum::<f64>().sqrt();
                // `max` passes over NaN.
                self.steepness =
                    self.steepness.max(norm(sub(self.prescribed.vector::<D>(other), node.velocity)) / length);
            }
        }
        [self.steepness] = self.mesh.comm.max([self.steepness]);
    }

    /// `Form::omega`. Its `auto` is 0.5 / (nu + U l), where l is the shortest length that the boundaries force on the flow.
    ///
    /// Beside walls and open boundaries that is the edge's length, since their layers and corners excite checkerboards.
    /// Otherwise it is the distance over which the prescribed velocity changes by U, or the size of the domain. For smooth
    /// data that does not shrink with the mesh, which keeps the scheme second order.
    pub fn omega(&self, settings: &Afc) -> [f64; 2] {
        let speed = settings.reference_speed.unwrap_or(self.speed);
        // Nothing moves yet, so any value will do.
        let speed = if speed == 0.0 && self.nu == 0.0 { 1.0 } else { speed };
        match settings.omega {
            Some(omega) => [1.0 / omega, 0.0],
            None if has_layers(&self.drive) => [2.0 * self.nu, 2.0 * speed],
            None => [2.0 * (self.nu + speed * self.mesh.size().min(speed / self.steepness)), 0.0],
        }
    }
}
