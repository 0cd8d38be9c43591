//! The terms of the momentum equation that act along the boundary: convection where the flow enters by a given stress,
//! and the stress on a curved slip wall.

use std::collections::BTreeMap;

use super::boundary::{Boundary, Visit};
use super::field::{Field, View};
use super::stencil::Stencil;
use crate::Result;
use crate::case::BoundaryKind;
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, dot, norm};
use crate::parallel::Halo;
use crate::physics::ProblemData;

/// A coefficient between an owned vertex and a local one on the same boundary facet.
pub struct SurfaceEntry<T> {
    pub row: usize,
    pub column: usize,
    /// Its place in the stencil's row.
    pub entry: usize,
    pub value: T,
}

/// The entries are sorted by row.
#[derive(Default)]
pub struct SurfaceTerms {
    /// For j other than i, the integral N_ij of phi_i phi_j n over the `pressure` and `traction` boundaries.
    pub inflow: Vec<SurfaceEntry<Vector>>,
    /// The integral of phi_i (n_l d_k phi_j - n_k d_l phi_j) over the curved slip walls.
    ///
    /// Times nu, it turns their natural condition from nu grad u into the true stress. Over a whole boundary it is the
    /// integral of grad u^T : grad v - div u div v, so a rigid rotation meets no friction on any mesh.
    pub curvature: Vec<SurfaceEntry<[Vector; 3]>>,
    /// The (cell, facet) of those walls' facets, sorted.
    pub curved_facets: Vec<(usize, usize)>,
}

/// What the convection adds to K_ii and K_ij along an edge where the flow enters, given w_i.N_ij and w_j.N_ij.
///
/// The edge's share of the flux through the boundary goes from its lumped form back to the consistent one of (12). Only that
/// matches the flux which the cells carry away, and the difference would feed the shortest wave along the inlet.
pub fn inflow_convection(here: f64, there: f64) -> [f64; 2] {
    [-0.5 * here.min(0.0), 0.25 * (here.min(0.0) + there.min(0.0))]
}

fn entries<const D: usize, T>(stencil: &Stencil<D>, sums: BTreeMap<(usize, usize), T>) -> Vec<SurfaceEntry<T>> {
    let place = |((row, column), value)| {
        let (entry, _) = stencil.row(row).2.find(|&(_, vertex)| vertex == column)?;
        Some(SurfaceEntry { row, column, entry, value })
    };
    sums.into_iter().filter_map(place).collect()
}

/// 1 at the vertices that slide out of the plane of one of their slip facets. Collective.
fn bends(mesh: &Mesh, boundary: &Boundary, data: &ProblemData, halo: &mut Halo) -> Field {
    let mut bends = Field::zeros(&mesh.vertices, 1);
    for node in &boundary.nodes {
        let Some(constraint) = node.constraint else { continue };
        let mut slips = node.facets.iter().filter(|facet| data.condition(facet.patch).kind == BoundaryKind::Slip);
        bends.owned[node.vertex] =
            slips.any(|facet| norm(constraint.project(facet.flux)) > 1e-9 * norm(facet.flux)).into();
    }
    bends.update_ghosts(halo);
    bends
}

impl SurfaceTerms {
    /// Collective.
    pub fn new<const D: usize>(
        mesh: &Mesh,
        stencil: &Stencil<D>,
        boundary: &Boundary,
        data: &ProblemData,
        halo: &mut Halo,
    ) -> Result<Self> {
        let (geometry, bends) = (&mesh.geometry, bends(mesh, boundary, data, halo));
        let (mut inflow, mut curvature) = (BTreeMap::<_, Vector>::new(), BTreeMap::<_, [Vector; 3]>::new());
        let mut curved_facets = Vec::new();
        for &(cell, facet, patch) in &boundary.facets {
            let vertex = |corner: usize| geometry.point_vertex[geometry.cells[cell].corners[corner] as usize] as usize;
            let corners = || geometry.cells[cell].kind().facets()[facet].iter().map(|&corner| (corner, vertex(corner)));
            let add_inflow = |Visit { on, basis, vertex: row, weight, .. }: Visit| {
                for (corner, column) in corners().filter(|&(_, column)| column != row) {
                    let sum = inflow.entry((row, column)).or_default();
                    *sum = add_scaled(*sum, weight * basis.values[corner], on.normal);
                }
                Ok(())
            };
            let add_curvature = |Visit { on, basis, vertex: row, weight, .. }: Visit| {
                for (corner, column) in corners() {
                    let (block, slope) = (curvature.entry((row, column)).or_default(), basis.gradients[corner]);
                    for (k, l) in (0..D).flat_map(|k| (0..D).map(move |l| (k, l))) {
                        block[k][l] += weight * (on.normal[l] * slope[k] - on.normal[k] * slope[l]);
                    }
                }
                Ok(())
            };
            match data.condition(patch).kind {
                BoundaryKind::Pressure | BoundaryKind::Traction => boundary.integrate(cell, facet, add_inflow)?,
                BoundaryKind::Slip if corners().any(|(_, vertex)| bends.get(0, vertex) > 0.0) => {
                    curved_facets.push((cell, facet));
                    boundary.integrate(cell, facet, add_curvature)?
                }
                _ => (),
            }
        }
        Ok(Self { inflow: entries(stencil, inflow), curvature: entries(stencil, curvature), curved_facets })
    }

    /// The curvature's entries in one row.
    pub fn curvature_of(&self, row: usize) -> &[SurfaceEntry<[Vector; 3]>] {
        let [from, to] = [row, row + 1].map(|limit| self.curvature.partition_point(|entry| entry.row < limit));
        &self.curvature[from..to]
    }
}

impl SurfaceEntry<[Vector; 3]> {
    pub fn times(&self, u: Vector) -> Vector {
        self.value.map(|row| dot(row, u))
    }
}

impl<const D: usize> Stencil<D> {
    /// The vector that the first planes of `x` hold at a local vertex.
    pub fn vector_at(&self, x: View, vertex: usize) -> Vector {
        let (values, count, index) = if vertex < self.owned {
            (x.owned, self.owned, vertex)
        } else {
            (x.ghosts, self.ghosts, vertex - self.owned)
        };
        super::field::read::<D>(values, count, index)
    }
}
