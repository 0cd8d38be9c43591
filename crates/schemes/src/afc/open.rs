//! Convection through the boundary.
//!
//! The skew convection leaves the lumped flux w.n / 2 on the diagonal, but the cells carry a consistent one. Their difference
//! is a false stress of order (h grad u)^2, which at a high Reynolds number rivals the whole pressure drop of a duct. The terms here
//! remove it, so that a parallel flow on an extruded mesh meets no convection at all.

use std::collections::BTreeMap;

use super::boundary::{Boundary, Visit};
use super::coefficients::Integration;
use super::field::Field;
use super::stencil::Stencil;
use super::surface::{SurfaceEntry, entries};
use crate::Result;
use crate::case::BoundaryKind;
use crate::mesh::vector::{Vector, add_scaled, dot, norm};
use crate::parallel::Halo;
use crate::physics::ProblemData;

/// The consistent flux out of a facet is positive definite while the speeds at its corners differ by less than this factor.
const SAFE_RATIO: f64 = 3.0;

/// An edge from i to j on a boundary that fluid crosses.
#[derive(Clone, Copy)]
pub struct Crossing {
    /// The integral of phi_i phi_j n.
    normal: Vector,
    /// An `outflow` keeps the lumped flux where fluid enters, as its guard against backflow does.
    is_outflow: bool,
    /// A fixed row only yields a force, which damping would falsify.
    is_fixed: bool,
}

impl Crossing {
    /// What the edge adds to K_ii and K_ij, given the advecting velocities at i and j.
    pub fn convection(&self, advecting: [Vector; 2]) -> [f64; 2] {
        let least = if self.is_outflow { 0.0 } else { f64::NEG_INFINITY };
        let [here, there] = advecting.map(|velocity| dot(velocity, self.normal).max(least));
        // Beside a much faster vertex, this keeps the leaving fluid from adding energy.
        let damping = if self.is_fixed { 0.0 } else { (there - SAFE_RATIO * here.max(0.0)).max(0.0) };
        [0.5 * (damping - here), 0.25 * (here + there)]
    }
}

/// The entry n.c_ij of a row on a flat `pressure` boundary. Summed over the row, it measures du/dn, which continuity makes zero
/// there, since the velocity has no tangential part.
///
/// Where fluid enters, the row's convection has w.n du/dn from the cells downstream alone, which feeds waves along the inlet.
/// So this is taken out of it.
#[derive(Clone, Copy)]
pub struct Downwind {
    normal: Vector,
    weight: f64,
}

impl Downwind {
    /// What it adds to K_ij, given the advecting velocity at i.
    pub fn convection(&self, advecting: Vector) -> f64 {
        -dot(advecting, self.normal).min(0.0) * self.weight
    }
}

/// 1 at the vertices where the facets of one kind do not lie in a plane. Collective.
fn kinks(kind: BoundaryKind, boundary: &Boundary, data: &ProblemData, halo: &mut Halo) -> Field {
    let is_chosen = |patch: usize| data.condition(patch).kind == kind;
    boundary.mark(halo, |node| {
        let area: f64 = node.facets.iter().filter(|facet| is_chosen(facet.patch)).map(|facet| norm(facet.flux)).sum();
        norm(node.flux_through(is_chosen)) < (1.0 - 1e-9) * area
    })
}

/// Collective.
pub fn crossings<const D: usize>(
    stencil: &Stencil<D>,
    boundary: &Boundary,
    data: &ProblemData,
    halo: &mut Halo,
    is_projected: bool,
) -> Result<Vec<SurfaceEntry<Crossing>>> {
    // The paper's scheme keeps the lumped flux, and with it the inequality at each vertex, unless a stress can drive fluid in.
    let has_stress =
        data.conditions().any(|given| matches!(given.kind, BoundaryKind::Pressure | BoundaryKind::Traction));
    // The cells of the nodal rule carry a lumped flux themselves.
    if !(is_projected || has_stress) || stencil.integration == Integration::Nodal {
        return Ok(Vec::new());
    }
    let kinks = kinks(BoundaryKind::Outflow, boundary, data, halo);
    let mut sums = [(); 2].map(|()| BTreeMap::new());
    // A `velocity` boundary counts too: a wall that meets it would have the false stress in its force.
    for &(cell, facet, patch) in boundary.facets.iter().filter(|facet| !data.condition(facet.2).kind.is_wall()) {
        let is_outflow = data.condition(patch).kind == BoundaryKind::Outflow;
        boundary.integrate(cell, facet, |Visit { on, basis, vertex: row, weight, .. }| {
            for (corner, column) in boundary.corners(cell, facet).filter(|&(_, column)| column != row) {
                // The guard sees only a vertex's net flux, so at a kink the flux of one facet could add energy.
                if is_outflow && [row, column].iter().any(|&end| kinks.get(0, end) > 0.0) {
                    continue;
                }
                let is_fixed = boundary.node_at(row).and_then(|node| node.constraint).is_some_and(|c| c.is_fixed());
                let new = Crossing { normal: [0.0; 3], is_outflow, is_fixed };
                let sum = sums[usize::from(is_outflow)].entry((row, column)).or_insert(new);
                sum.normal = add_scaled(sum.normal, weight * basis.values[corner], on.normal);
            }
            Ok(())
        })?;
    }
    Ok(sums.into_iter().flat_map(|sums| entries(stencil, sums)).collect())
}

/// Collective.
pub fn downwind<const D: usize>(
    stencil: &Stencil<D>,
    boundary: &Boundary,
    data: &ProblemData,
    halo: &mut Halo,
) -> Vec<SurfaceEntry<Downwind>> {
    let (kinks, mut entries) = (kinks(BoundaryKind::Pressure, boundary, data, halo), Vec::new());
    for node in &boundary.nodes {
        let flux = node.flux_through(|patch| data.condition(patch).kind == BoundaryKind::Pressure);
        let (row, (rows, lane, pairs)) = (node.vertex, stencil.row(node.vertex));
        // A vertex on the rim of a curved boundary may have a single facet, so its neighbours must be flat too.
        if norm(flux) > 0.0 && stencil.row(row).2.all(|(_, column)| kinks.get(0, column) == 0.0) {
            let normal = flux.map(|part| part / norm(flux));
            entries.extend(pairs.map(|(entry, column)| {
                let weight = (0..D).map(|k| normal[k] * rows.divergence()[entry][k].0[lane]).sum();
                SurfaceEntry { row, column, entry, value: Downwind { normal, weight } }
            }));
        }
    }
    entries
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(0), failure_persistence: None, cases: 5000, ..Default::default() })]
        #[test]
        fn an_outflow_adds_no_energy(speeds in prop::array::uniform4(-0.3..1.0f64), u in prop::array::uniform4(-1.0..1.0f64), bend in 0..8usize) {
            // The mass matrices of a segment, a triangle and a quad.
            for corners in 2..=4 {
                let mass = |i: usize, j: usize| if i == j { 1.0 } else if corners == 4 && i ^ j == 3 { 0.25 } else { 0.5 };
                let mut loss = 0.0;
                for (i, j) in (0..corners).flat_map(|i| (0..corners).map(move |j| (i, j))) {
                    loss += 0.5 * speeds[i].abs() * mass(i, j) * u[i] * u[i];
                    if i != j && i != bend && j != bend {
                        let edge = Crossing { normal: [mass(i, j), 0.0, 0.0], is_outflow: true, is_fixed: false };
                        let [diagonal, coupling] = edge.convection([i, j].map(|end| [speeds[end], 0.0, 0.0]));
                        loss += u[i] * (diagonal * u[i] + coupling * u[j]);
                    }
                }
                prop_assert!(loss >= 0.0);
            }
        }
    }
}
