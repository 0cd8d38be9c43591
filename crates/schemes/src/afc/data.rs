//! The data of a case at the time of a step: viscosity, boundary values and force.

use super::boundary::Boundary;
use super::buoyancy::Buoyancy;
use super::field::update;
use super::operator::Operator;
use crate::Result;
use crate::case::Mass;
use crate::mesh::Mesh;
use crate::mesh::vector::Vector;
use crate::physics::{ProblemData, at_point};
use crate::simd::vectors;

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
    /// `load` holds its load too.
    pub buoyancy: Option<Buoyancy>,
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
            buoyancy: None,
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
            operator.apply_mass(mass, &self.force, &mut self.load);
            self.bulk_force = [0.0; 3];
            self.add_buoyancy(1.0);
        }
        Ok(due.is_new)
    }

    fn add_buoyancy(&mut self, factor: f64) {
        if let Some(buoyancy) = &self.buoyancy {
            vectors::update(&mut self.load, [&buoyancy.load], |load, [buoyancy]| load + factor * buoyancy);
        }
    }

    /// Puts a force at the local vertices in the place of the last buoyancy.
    pub fn set_buoyancy<const D: usize>(&mut self, operator: &Operator<D>, force: &[Vector]) {
        self.add_buoyancy(-1.0);
        self.buoyancy.iter_mut().for_each(|buoyancy| buoyancy.set(&operator.stencil, force));
        self.add_buoyancy(1.0);
    }
}
