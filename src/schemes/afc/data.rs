//! The data of a case at the time of a step: viscosity, boundary values and force.

use super::boundary::Boundary;
use super::field::update;
use super::operator::Operator;
use crate::Result;
use crate::case::Mass;
use crate::mesh::Mesh;
use crate::mesh::vector::Vector;
use crate::physics::{ProblemData, at_point};

pub struct StepData<'a> {
    mesh: &'a Mesh,
    pub problem: ProblemData<'a>,
    pub boundary: Boundary<'a>,
    pub nu: f64,
    /// What the pressure of the state lacks: see `ProblemData::pressure_level`.
    pub pressure_level: f64,
    /// The mass matrix times the force at the vertices, and that force.
    pub load: Vec<f64>,
    force: Vec<f64>,
    /// The force with the buoyancy, and the buoyancy. Empty without any.
    total: Vec<f64>,
    buoyancy: Vec<f64>,
    /// The uniform force that `load` holds beside it.
    pub bulk_force: Vector,
}

impl<'a> StepData<'a> {
    pub fn new(mesh: &'a Mesh, problem: ProblemData<'a>) -> Result<Self> {
        let length = if problem.case.flow.has_load() { mesh.dim * mesh.vertices.owned() } else { 0 };
        Ok(Self {
            mesh,
            boundary: Boundary::new(mesh, &problem)?,
            problem,
            nu: 0.0,
            pressure_level: 0.0,
            load: vec![0.0; length],
            force: vec![0.0; length],
            total: Vec::new(),
            buoyancy: Vec::new(),
            bulk_force: [0.0; 3],
        })
    }

    /// The integral of phi_i times the force, if there is one.
    pub fn load(&self) -> Option<&[f64]> {
        self.problem.case.flow.has_load().then_some(&self.load[..])
    }

    /// Evaluates the velocities on the boundary at `end`, and all else at `middle`. Returns whether any may have
    /// changed. Collective.
    pub fn evaluate<const D: usize>(
        &mut self,
        operator: &mut Operator<D>,
        mass: Mass,
        middle: f64,
        end: f64,
    ) -> Result<bool> {
        let due = self.problem.refresh(middle, end)?;
        self.nu = due.middle.nu;
        if let Some(level) = due.boundaries {
            self.boundary.set_velocities(&self.problem, due.end)?;
            self.boundary.set_tractions(&self.problem, due.middle, level)?;
            self.pressure_level = level;
        }
        if due.force.is_some() {
            let n = self.mesh.vertices.owned();
            self.mesh.comm.agree((0..n).try_for_each(|vertex| {
                let value = at_point(due.force, self.mesh.geometry.vertex(vertex), due.middle)?;
                update::<D>(&mut self.force, n, vertex, |_| value);
                Ok(())
            }))?;
            self.set_load(operator, mass);
        }
        Ok(due.is_new)
    }

    /// Collective.
    pub fn set_buoyancy<const D: usize>(&mut self, operator: &mut Operator<D>, mass: Mass, force: &[Vector]) {
        self.buoyancy.clear();
        (0..D).for_each(|k| self.buoyancy.extend(force[..self.mesh.vertices.owned()].iter().map(|force| force[k])));
        self.set_load(operator, mass);
    }

    /// Collective.
    fn set_load<const D: usize>(&mut self, operator: &mut Operator<D>, mass: Mass) {
        self.total.clear();
        self.total.extend(self.force.iter().zip(&self.buoyancy).map(|(force, buoyancy)| force + buoyancy));
        operator.apply_mass(mass, if self.total.is_empty() { &self.force } else { &self.total }, &mut self.load);
        self.bulk_force = [0.0; 3];
    }
}
