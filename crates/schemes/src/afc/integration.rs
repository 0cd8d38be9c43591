//! The choice of `scheme.integration`.

use super::coefficients::Integration;
use crate::Restart;
use crate::case::{Afc, Case, CellKind, Mass, PressureStabilization};
use crate::mesh::Mesh;
use crate::mesh::vector::{add_scaled, norm, sub};
use crate::{Error, Result};

/// Whether all cells are parallelograms or parallelepipeds. Collective.
fn has_parallel_edges(mesh: &Mesh) -> bool {
    let is_parallel = |cell: usize| {
        let (kind, x) = (mesh.geometry.cells[cell].kind(), mesh.geometry.corners(cell));
        let axes = [1, 3, 4].map(|corner| sub(x[corner], x[0]));
        let miss = |(xi, &corner): (&[f64; 3], _)| {
            norm(sub((0..mesh.dim).fold(x[0], |sum, k| add_scaled(sum, xi[k], axes[k])), corner))
        };
        let tolerance = 1e-8 * (norm(axes[0]) + norm(axes[1]));
        matches!(kind, CellKind::Quad | CellKind::Hex)
            && kind.reference_corners().iter().zip(&x).all(|corner| miss(corner) <= tolerance)
    };
    !mesh.comm.any(!(0..mesh.geometry.owned_cells).all(is_parallel))
}

/// By default a periodic channel or duct in time gets the nodal rule. Gauss's overrates its turbulent drag by half on the
/// meshes in common use, and on coarse ones makes its laminar flow unstable. A resumed run keeps the rule that it had.
/// Collective.
pub fn choose(case: &Case, mesh: &Mesh, settings: &Afc, restart: Option<&Restart>) -> Result<Integration> {
    let is_closed = case.boundaries.iter().all(|boundary| !boundary.kind.is_open());
    let suits = || settings.mass == Mass::Lumped && is_closed && has_parallel_edges(mesh);
    let is_channel = (1..mesh.dim).contains(&mesh.labels.periods.len()) && !case.time.is_steady();
    let is_nodal = match (&settings.nodal_integration, restart) {
        (Some(given), _) if given.value && !suits() => {
            let cause =
                "\"nodal\" needs lumped mass, no open boundary, and quads or hexes whose opposite edges are parallel";
            return Err(Error::input(&given.place, cause));
        }
        (Some(given), _) => given.value,
        (None, Some(restart)) => restart.scalar("nodal_integration").is_ok_and(|flag| flag > 0.0) && suits(),
        (None, None) => is_channel && settings.pressure_stabilization == PressureStabilization::Projected && suits(),
    };
    Ok(if is_nodal { Integration::Nodal } else { Integration::Gauss })
}
