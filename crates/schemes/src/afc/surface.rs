//! The terms of the momentum equation that act along the boundary: convection through it, and the stress on a curved slip wall.

use std::collections::BTreeMap;

use super::boundary::{Boundary, Visit};
use super::field::{Field, View};
use super::open::{Crossing, Downwind, crossings, downwind};
use super::stencil::Stencil;
use crate::Result;
use crate::case::BoundaryKind;
use crate::mesh::vector::{Vector, dot, norm};
use crate::parallel::Halo;
use crate::physics::ProblemData;

/// A coefficient between an owned vertex and a local one on the same boundary facet.
pub struct SurfaceEntry<T> {
    pub row: usize,
    pub column: usize,
    /// Its entry in the stencil's row, which may have gaps.
    pub entry: usize,
    pub value: T,
}

#[derive(Default)]
pub struct SurfaceTerms {
    pub crossings: Vec<SurfaceEntry<Crossing>>,
    pub downwind: Vec<SurfaceEntry<Downwind>>,
    /// The integral of phi_i (n_l d_k phi_j - n_k d_l phi_j) over the curved slip walls, sorted by row.
    ///
    /// Times nu, it turns their natural condition from nu grad u into the true stress. Over a whole boundary it is the
    /// integral of grad u^T : grad v - div u div v, so a rigid rotation meets no friction on any mesh.
    pub curvature: Vec<SurfaceEntry<[Vector; 3]>>,
    /// The (cell, facet) of those walls' facets, sorted.
    pub curved_facets: Vec<(usize, usize)>,
}

pub fn entries<const D: usize, T>(stencil: &Stencil<D>, sums: BTreeMap<(usize, usize), T>) -> Vec<SurfaceEntry<T>> {
    let place = |((row, column), value)| {
        let (entry, _) = stencil.row(row).2.find(|&(_, vertex)| vertex == column)?;
        Some(SurfaceEntry { row, column, entry, value })
    };
    sums.into_iter().filter_map(place).collect()
}

/// 1 at the vertices that slide out of the plane of one of their slip facets. Collective.
fn bends(boundary: &Boundary, data: &ProblemData, halo: &mut Halo) -> Field {
    boundary.mark(halo, |node| {
        let Some(constraint) = node.constraint else { return false };
        let mut slips = node.facets.iter().filter(|facet| data.condition(facet.patch).kind == BoundaryKind::Slip);
        slips.any(|facet| norm(constraint.project(facet.flux)) > 1e-9 * norm(facet.flux))
    })
}

impl SurfaceTerms {
    /// Collective.
    pub fn new<const D: usize>(
        stencil: &Stencil<D>,
        boundary: &Boundary,
        data: &ProblemData,
        halo: &mut Halo,
        is_projected: bool,
    ) -> Result<Self> {
        let bends = bends(boundary, data, halo);
        let (mut curvature, mut curved_facets) = (BTreeMap::<_, [Vector; 3]>::new(), Vec::new());
        for &(cell, facet, patch) in &boundary.facets {
            let is_bent = || boundary.corners(cell, facet).any(|(_, vertex)| bends.get(0, vertex) > 0.0);
            if data.condition(patch).kind != BoundaryKind::Slip || !is_bent() {
                continue;
            }
            curved_facets.push((cell, facet));
            boundary.integrate(cell, facet, |Visit { on, basis, vertex: row, weight, .. }| {
                for (corner, column) in boundary.corners(cell, facet) {
                    let (block, slope) = (curvature.entry((row, column)).or_default(), basis.gradients[corner]);
                    for (k, l) in (0..D).flat_map(|k| (0..D).map(move |l| (k, l))) {
                        block[k][l] += weight * (on.normal[l] * slope[k] - on.normal[k] * slope[l]);
                    }
                }
                Ok(())
            })?;
        }
        Ok(Self {
            crossings: crossings(stencil, boundary, data, halo, is_projected)?,
            downwind: downwind(stencil, boundary, data, halo),
            curvature: entries(stencil, curvature),
            curved_facets,
        })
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
