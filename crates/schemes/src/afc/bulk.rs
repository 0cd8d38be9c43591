//! The equations of a step, as `BulkForce` sees them.

use super::EdgeScheme;
use crate::Effort;
use crate::Result;
use crate::bulk_force::Forced;
use crate::mesh::vector::Vector;
use crate::physics::Step;
use crate::simd::inner;

struct Equations<'s, 'a, const D: usize> {
    scheme: &'s mut EdgeScheme<'a, D>,
    slack: f64,
}

impl<const D: usize> Forced for Equations<'_, '_, D> {
    fn set_force(&mut self, force: Vector) {
        self.scheme.set_bulk_force(force);
    }

    fn solve(&mut self, _: bool) -> Result<Effort> {
        self.scheme.correct(self.slack).inspect(|_| self.scheme.apply_correction())
    }

    fn mean_velocity(&self) -> Vector {
        let (scheme, lumped) = (&*self.scheme, &self.scheme.system.operator.stencil.lumped);
        let plane = |k: usize| &scheme.next.owned[k * lumped.len()..][..lumped.len()];
        scheme.mesh.comm.sum([0, 1, 2].map(|k| if k < D { inner(plane(k), lumped) / scheme.volume } else { 0.0 }))
    }

    fn visit_unknowns(&mut self, mut visit: impl FnMut(usize, &mut f64)) {
        let (n, planes) = (self.scheme.mesh.vertices.owned(), &mut self.scheme.next.owned);
        for vertex in 0..n {
            (0..=D).for_each(|plane| visit(vertex * (D + 1) + plane, &mut planes[plane * n + vertex]));
        }
    }
}

impl<const D: usize> EdgeScheme<'_, D> {
    /// Puts a uniform force into the load, in the place of the last one.
    pub(super) fn set_bulk_force(&mut self, force: Vector) {
        let lumped = &self.system.operator.stencil.lumped;
        let change = std::array::from_fn(|k| force[k] - self.data.bulk_force[k]);
        self.data.bulk_force = force;
        add_uniform(&mut self.data.load, lumped, change);
        if self.about.advection && !self.about.implicit {
            add_uniform(&mut self.about.explicit_load, lumped, change);
        }
    }

    /// Takes `next` from a guess to the new state, under the force that holds any bulk velocity. A step comes with its
    /// implicit dt. Collective.
    pub(super) fn solve_next(&mut self, step: Option<(Step, f64)>, slack: f64) -> Result<Effort> {
        let (mut bulk, speed) = (self.bulk.take(), self.measures.max_speed);
        let mut equations = Equations { scheme: self, slack };
        let result = match &mut bulk {
            Some(bulk) => bulk.hold(&mut equations, step, speed),
            None => equations.solve(false),
        };
        self.bulk = bulk;
        result
    }
}

fn add_uniform(load: &mut [f64], lumped: &[f64], force: Vector) {
    for (plane, force) in load.chunks_exact_mut(lumped.len().max(1)).zip(force) {
        plane.iter_mut().zip(lumped).for_each(|(load, mass)| *load += mass * force);
    }
}
