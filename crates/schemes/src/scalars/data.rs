//! A scalar's data at the vertices: its source, its boundary values and fluxes, and its buoyancy.

use super::equation::Limiter;
use crate::MassFlux;
use crate::Result;
use crate::case::{At, Expr, Scalar, ScalarCondition};
use crate::edges::VertexValues;
use crate::mesh::Mesh;
use crate::mesh::vector::Vector;
use crate::physics::{ProblemData, at_point};

/// An owned vertex with a given value.
pub struct Fixed<'a> {
    pub vertex: usize,
    given: &'a Expr,
    pub value: f64,
    /// The area around it on which a value is given.
    pub area: f64,
}

pub struct ScalarData<'a> {
    pub spec: &'a Scalar,
    mesh: &'a Mesh,
    /// For each patch.
    pub conditions: Vec<&'a ScalarCondition>,
    /// Sorted by vertex.
    pub fixed: Vec<Fixed<'a>>,
    /// 1 at the other owned vertices, and else 0.
    pub free: VertexValues,
    pub limiter: Limiter,
    pub diffusivity: f64,
    /// The integral of phi_i times the source and the given fluxes, and its sum on this rank.
    pub load: VertexValues,
    pub total_load: f64,
    /// This rank's share of the given inflow through each patch.
    pub inflows: Vec<f64>,
    /// The range of the given values on all ranks. A load opens it at the end towards which it drives.
    pub range: [f64; 2],
    /// For each unit of the scalar, at the local vertices. Empty without any.
    pub buoyancy: Vec<Vector>,
    has_been_evaluated: bool,
}

pub fn at_vertex(field: &Expr, mesh: &Mesh, vertex: usize, time: At) -> Result<f64> {
    let point = mesh.geometry.vertex(vertex);
    field.eval(&At { x: point.x, vertices: &[(point.vertex, 1.0)], ..time })
}

impl<'a> ScalarData<'a> {
    /// Those of the case's scalar `index`. They need an `evaluate` before their first use. Collective.
    pub fn new(problem: &ProblemData<'a>, mesh: &'a Mesh, flux: &MassFlux, index: usize) -> Self {
        let spec = &problem.case.scalars[index];
        let conditions: Vec<_> = problem.conditions().map(|boundary| &boundary.scalars[index]).collect();
        let (mut fixed, mut free) = (Vec::new(), flux.edges.zeros());
        free[..flux.edges.owned].fill(1.0);
        for around in flux.openings.chunk_by(|a, b| a.vertex == b.vertex) {
            let valued = || around.iter().filter_map(|opening| Some((opening, conditions[opening.patch].value()?)));
            // As for the velocity, the later table wins where two meet.
            if let Some((opening, given)) = valued().max_by_key(|(opening, _)| problem.table(opening.patch)) {
                let area = valued().map(|(opening, _)| opening.area).sum();
                fixed.push(Fixed { vertex: opening.vertex, given, value: 0.0, area });
                free[opening.vertex] = 0.0;
            }
        }
        Self {
            spec,
            limiter: match (spec.is_bounded, problem.case.time.is_steady()) {
                (false, _) => Limiter::None,
                (true, false) => Limiter::Sharp,
                (true, true) => Limiter::Smooth,
            },
            mesh,
            inflows: vec![0.0; conditions.len()],
            conditions,
            fixed,
            free,
            diffusivity: 0.0,
            load: flux.edges.zeros(),
            total_load: 0.0,
            range: [0.0; 2],
            buoyancy: Vec::new(),
            has_been_evaluated: false,
        }
    }

    /// Evaluates the buoyancy at the time `middle`, and all else at `end`. Collective.
    pub fn evaluate(&mut self, flux: &MassFlux, middle: At, end: At) -> Result<()> {
        let (mesh, is_first) = (self.mesh, !std::mem::replace(&mut self.has_been_evaluated, true));
        self.diffusivity = self.spec.diffusivity.not_negative(&end)?;
        let given = self.conditions.iter().filter_map(|condition| condition.data());
        if is_first || given.chain(&self.spec.source).any(Expr::depends_on_time) {
            mesh.comm.agree(self.evaluate_load(flux, end))?;
            let value =
                |fixed: &mut Fixed| at_vertex(fixed.given, mesh, fixed.vertex, end).map(|value| fixed.value = value);
            mesh.comm.agree(self.fixed.iter_mut().try_for_each(value))?;
            let reach = |sign: f64| {
                let is_driven = self.load.iter().any(|load| sign * load > 0.0);
                let given = self.fixed.iter().map(|fixed| sign * fixed.value).fold(f64::NEG_INFINITY, f64::max);
                if is_driven { f64::INFINITY } else { given }
            };
            let [negated_least, largest] = mesh.comm.max([reach(-1.0), reach(1.0)]);
            self.range = [-negated_least, largest];
        }
        if let Some(force) =
            self.spec.buoyancy.as_ref().filter(|force| is_first || force.iter().any(Expr::depends_on_time))
        {
            self.buoyancy.resize(flux.edges.local, [0.0; 3]);
            mesh.comm.agree(self.buoyancy.iter_mut().enumerate().try_for_each(|(vertex, slot)| {
                at_point(Some(force), mesh.geometry.vertex(vertex), middle).map(|force| *slot = force)
            }))?;
        }
        Ok(())
    }

    fn evaluate_load(&mut self, flux: &MassFlux, time: At) -> Result<()> {
        self.load.fill(0.0);
        self.inflows.fill(0.0);
        if let Some(source) = &self.spec.source {
            for vertex in 0..flux.edges.owned {
                self.load[vertex] = flux.edges.mass[vertex] * at_vertex(source, self.mesh, vertex, time)?;
            }
        }
        for opening in &flux.openings {
            if let ScalarCondition::Flux(given) = self.conditions[opening.patch] {
                let inflow = opening.area * at_vertex(given, self.mesh, opening.vertex, time)?;
                self.load[opening.vertex] += inflow;
                self.inflows[opening.patch] += inflow;
            }
        }
        self.total_load = self.load.iter().sum();
        Ok(())
    }

    /// Along a streamline that enters, only a source or a given value that changes makes a slope. Without either, an inlet
    /// passes on its own value, so that a clean one brings no dye.
    pub fn has_sloping_inlets(&self) -> bool {
        let mut given = self.conditions.iter().filter_map(|condition| condition.value());
        self.spec.source.is_some() || given.any(Expr::depends_on_time)
    }

    pub fn impose(&self, values: &mut [f64]) {
        self.fixed.iter().for_each(|fixed| values[fixed.vertex] = fixed.value);
    }
}
