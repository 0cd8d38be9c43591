//! The force of the fluid at the points of the boundary, from the residual of the momentum equation.

use super::EdgeScheme;
use super::boundary::BoundaryNode;
use crate::Result;
use crate::case::BoundaryKind;
use crate::mesh::vector::{Vector, add_scaled, cross, dot, norm, sub};
use crate::{AddLoad, Solution};

/// Shares a node's force among its facets in the patches, by area. A periodic node lies at several points.
fn share(node: &BoundaryNode, patches: &[bool], force: Vector, add: AddLoad) {
    let facets = || node.facets.iter().filter(|facet| patches[facet.patch]);
    let area: f64 = facets().map(|facet| norm(facet.flux)).sum();
    facets().for_each(|facet| add(facet.point, force.map(|force| force * (norm(facet.flux) / area))));
}

impl<const D: usize> EdgeScheme<'_, D> {
    /// This rank's loads on the flagged patches.
    pub(super) fn add_wall_loads(&self, patches: &[bool], add: AddLoad) -> Result<()> {
        for node in &self.data.boundary.nodes {
            share(node, patches, sub(node.normal.map(|n| self.current.pressure_level * n), node.reaction), add);
        }
        self.add_transposed_stress(patches, add);
        self.remove_stress_beyond(patches, add)
    }

    /// At the edge of the patches, the reaction includes the stress on the facets beyond. This takes that out again.
    fn remove_stress_beyond(&self, patches: &[bool], add: AddLoad) -> Result<()> {
        let (boundary, nu) = (&self.data.boundary, self.data.nu);
        let counted =
            |vertex: usize| boundary.node_at(vertex).filter(|node| node.facets.iter().any(|f| patches[f.patch]));
        for &(cell, facet, patch) in &boundary.facets {
            if !patches[patch] && self.mesh.geometry.cell_vertices(cell).any(|v| counted(v as usize).is_some()) {
                boundary.integrate(cell, facet, |visit| {
                    if let Some(node) = counted(visit.vertex) {
                        let (sample, normal) = (self.current.sample(cell, visit.on.xi), visit.on.normal);
                        let traction =
                            add_scaled(sample.gradient.map(|row| nu * dot(row, normal)), -sample.pressure, normal);
                        share(node, patches, traction.map(|traction| visit.weight * traction), add);
                    }
                    Ok(())
                })?;
            }
        }
        Ok(())
    }

    /// The reaction is that of nu grad u, and the true stress also has nu grad u^T. Without divergence, the integral of
    /// grad u^T n over a facet is that of dx x u around it, so it vanishes on a wall at rest. The equations of a curved
    /// slip wall have it already.
    fn add_transposed_stress(&self, patches: &[bool], add: AddLoad) {
        let (geometry, curved) = (&self.mesh.geometry, &self.system.operator.surface.curved_facets);
        let vertex = |point: usize| geometry.point_vertex[point] as usize;
        // At the time of the reaction.
        let velocity = |point: usize| {
            let now = self.current.state.vector::<D>(vertex(point));
            add_scaled(now, self.history.pressure_lag(), sub(self.previous.vector::<D>(vertex(point)), now))
        };
        for &(cell, facet, patch) in self.data.boundary.facets.iter().filter(|facet| patches[facet.2]) {
            if self.data.problem.condition(patch).kind == BoundaryKind::Wall
                || curved.binary_search(&(cell, facet)).is_ok()
            {
                continue;
            }
            let corners = geometry.cells[cell].kind().facets()[facet];
            let point = |k: usize| geometry.cells[cell].corners[corners[k % corners.len()]] as usize;
            let along_edge = |sum, k: usize| {
                let (a, b) = (point(k), point(k + 1));
                add_scaled(
                    sum,
                    0.5,
                    cross(sub(geometry.points[b].x, geometry.points[a].x), add_scaled(velocity(a), 1.0, velocity(b))),
                )
            };
            let integral = match D {
                2 => cross([0.0, 0.0, 1.0], sub(velocity(point(1)), velocity(point(0)))),
                _ => (0..corners.len()).fold([0.0; 3], along_edge),
            };
            for point in (0..corners.len()).map(point).filter(|&point| vertex(point) < self.mesh.vertices.owned()) {
                add(point, integral.map(|stress| -self.data.nu * stress / corners.len() as f64));
            }
        }
    }
}
