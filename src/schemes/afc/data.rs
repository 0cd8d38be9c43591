//! The data of a case at the time of a step: viscosity, boundary values and force.

use super::boundary::Boundary;
use super::field::update;
use super::operator::Operator;
use crate::Result;
use crate::case::Mass;
use crate::mesh::Mesh;
use crate::physics::{ProblemData, at_point, depends_on_time};

pub struct StepData<'a> {
    mesh: &'a Mesh,
    pub problem: ProblemData<'a>,
    pub boundary: Boundary<'a>,
    pub nu: f64,
    /// What the pressure of the state lacks: see `ProblemData::pressure_level`.
    pub pressure_level: f64,
    /// The mass matrix times the force at the vertices, and that force.
    load: Vec<f64>,
    force: Vec<f64>,
    evaluated: bool,
}

impl<'a> StepData<'a> {
    pub fn new(mesh: &'a Mesh, problem: ProblemData<'a>) -> Result<Self> {
        let length = if problem.case.flow.force.is_some() { mesh.dim * mesh.vertices.owned() } else { 0 };
        Ok(Self {
            mesh,
            boundary: Boundary::new(mesh, &problem)?,
            problem,
            nu: 0.0,
            pressure_level: 0.0,
            load: vec![0.0; length],
            force: vec![0.0; length],
            evaluated: false,
        })
    }

    /// The integral of phi_i times the force, if there is one.
    pub fn load(&self) -> Option<&[f64]> {
        self.problem.case.flow.force.as_ref().map(|_| &self.load[..])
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
        let (case, first) = (self.problem.case, !self.evaluated);
        if !first && !self.problem.depends_on_time() {
            return Ok(false);
        }
        let (middle, force) = (case.at_time(middle)?, case.flow.force.as_ref());
        self.nu = middle.nu;
        if first || self.problem.boundaries_depend_on_time() {
            self.problem.check_balance(end)?;
            self.boundary.set_velocities(&self.problem, case.at_time(end)?)?;
            self.pressure_level = self.problem.pressure_level(middle.t)?;
            self.boundary.set_tractions(&self.problem, middle, self.pressure_level)?;
        }
        if force.is_some() && (first || depends_on_time(force)) {
            let n = self.mesh.vertices.owned();
            self.mesh.comm.agree((0..n).try_for_each(|vertex| {
                let value = at_point(force, self.mesh.geometry.vertex(vertex), middle)?;
                update::<D>(&mut self.force, n, vertex, |_| value);
                Ok(())
            }))?;
            operator.apply_mass(mass, &self.force, &mut self.load);
        }
        self.evaluated = true;
        Ok(true)
    }
}
