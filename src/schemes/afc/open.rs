//! Convection through the `pressure`, `traction` and `outflow` boundaries.
//!
//! The skew convection leaves the lumped flux w.n / 2 on the diagonal, but the cells carry a consistent one. Their difference
//! is a false stress of order (h grad u)^2, which at a high Reynolds number rivals the whole pressure drop of a duct. The terms here
//! remove it, so that a parallel flow on an extruded mesh meets no convection at all.

use std::collections::BTreeMap;

use super::boundary::{Boundary, Visit};
use super::field::Field;
use super::stencil::Stencil;
use super::surface::{SurfaceEntry, entries};
use crate::Result;
use crate::case::BoundaryKind;
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, dot, norm};
use crate::parallel::Halo;
use crate::physics::ProblemData;

/// The consistent flux out of a facet is positive definite while the speeds at its corners differ by less than this factor.
const SAFE_RATIO: f64 = 3.0;

/// An edge from i to j on an open boundary.
#[derive(Clone, Copy, Default)]
pub struct Crossing {
    /// The integral of phi_i phi_j n.
    normal: Vector,
    /// An `outflow` keeps the lumped flux where fluid enters, as its guard against backflow does.
    pub is_outflow: bool,
}

impl Crossing {
    /// What the edge adds to K_ii and K_ij, given the advecting velocities at i and j.
    pub fn convection(&self, advecting: [Vector; 2]) -> [f64; 2] {
        let least = if self.is_outflow { 0.0 } else { f64::NEG_INFINITY };
        let [here, there] = advecting.map(|velocity| dot(velocity, self.normal).max(least));
        // Beside a much faster vertex, this keeps the leaving fluid from adding energy.
        let damping = (there - SAFE_RATIO * here.max(0.0)).max(0.0);
        [0.5 * (damping - here), 0.25 * (here + there)]
    }
}

/// An entry of a row on a `pressure` boundary: n.c_ij + kappa m_i delta_ij, with the curvature kappa. Summed over the row, it
/// measures du/dn + kappa u, which continuity makes zero where the velocity has no tangential part.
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

/// 1 at the vertices where the `outflow` facets do not lie in one plane. Collective.
fn outflow_bends(mesh: &Mesh, boundary: &Boundary, data: &ProblemData, halo: &mut Halo) -> Field {
    let mut bends = Field::zeros(&mesh.vertices, 1);
    for node in &boundary.nodes {
        let facets = node.facets.iter().filter(|facet| data.condition(facet.patch).kind == BoundaryKind::Outflow);
        let area: f64 = facets.map(|facet| norm(facet.flux)).sum();
        bends.owned[node.vertex] = (norm(node.outflow_normal) < (1.0 - 1e-9) * area).into();
    }
    bends.update_ghosts(halo);
    bends
}

/// Collective.
pub fn crossings<const D: usize>(
    mesh: &Mesh,
    stencil: &Stencil<D>,
    boundary: &Boundary,
    data: &ProblemData,
    halo: &mut Halo,
) -> Result<Vec<SurfaceEntry<Crossing>>> {
    let bends = outflow_bends(mesh, boundary, data, halo);
    let mut sums = [(); 2].map(|()| BTreeMap::<_, Crossing>::new());
    for &(cell, facet, patch) in &boundary.facets {
        let is_outflow = match data.condition(patch).kind {
            BoundaryKind::Pressure | BoundaryKind::Traction => false,
            BoundaryKind::Outflow => true,
            _ => continue,
        };
        boundary.integrate(cell, facet, |Visit { on, basis, vertex: row, weight, .. }| {
            for (corner, column) in boundary.corners(cell, facet).filter(|&(_, column)| column != row) {
                // The guard sees only a vertex's net flux, so at a bend the flux of one facet could add energy.
                if is_outflow && [row, column].iter().any(|&end| bends.get(0, end) > 0.0) {
                    continue;
                }
                let sum = sums[usize::from(is_outflow)].entry((row, column)).or_default();
                *sum =
                    Crossing { normal: add_scaled(sum.normal, weight * basis.values[corner], on.normal), is_outflow };
            }
            Ok(())
        })?;
    }
    Ok(sums.into_iter().flat_map(|sums| entries(stencil, sums)).collect())
}

pub fn downwind<const D: usize>(
    stencil: &Stencil<D>,
    boundary: &Boundary,
    data: &ProblemData,
) -> Result<Vec<SurfaceEntry<Downwind>>> {
    // The integrals of phi_i n and of the surface gradient of phi_i, whose normal part is that of phi_i kappa.
    let mut integrals = BTreeMap::<usize, [Vector; 2]>::new();
    let is_pressure = |patch: usize| data.condition(patch).kind == BoundaryKind::Pressure;
    for &(cell, facet, _) in boundary.facets.iter().filter(|facet| is_pressure(facet.2)) {
        boundary.integrate(cell, facet, |Visit { on, basis, corner, vertex, weight, .. }| {
            let ([flux, bend], slope, area) =
                (integrals.entry(vertex).or_default(), basis.gradients[corner], norm(on.normal));
            let along = add_scaled(slope, -dot(slope, on.normal) / (area * area), on.normal);
            *flux = add_scaled(*flux, weight, on.normal);
            *bend = add_scaled(*bend, weight / basis.values[corner] * area, along);
            Ok(())
        })?;
    }
    let mut entries = Vec::new();
    for (row, [flux, bend]) in integrals.into_iter().filter(|(_, [flux, _])| norm(*flux) > 0.0) {
        let (normal, (rows, lane, pairs)) = (flux.map(|part| part / norm(flux)), stencil.row(row));
        let own = dot(normal, bend) / norm(flux) * stencil.lumped[row];
        entries.extend(pairs.map(|(entry, column)| {
            let slope: f64 = (0..D).map(|k| normal[k] * rows.divergence()[entry][k].0[lane]).sum();
            let weight = if entry == 0 { slope + own } else { slope };
            SurfaceEntry { row, column, entry, value: Downwind { normal, weight } }
        }));
    }
    Ok(entries)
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
                        let edge = Crossing { normal: [mass(i, j), 0.0, 0.0], is_outflow: true };
                        let [diagonal, coupling] = edge.convection([i, j].map(|end| [speeds[end], 0.0, 0.0]));
                        loss += u[i] * (diagonal * u[i] + coupling * u[j]);
                    }
                }
                prop_assert!(loss >= 0.0);
            }
        }
    }
}
