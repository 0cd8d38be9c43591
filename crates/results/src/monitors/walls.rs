//! The loads on boundary groups, for the monitors that need them point by point.

use super::monitor::Flow;
use crate::Result;
use crate::fem::{CellMap, Rules};
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, dot};
use crate::schemes::{AddLoad, Scheme};

/// The (cell, facet) of this rank's facets in the flagged patches.
pub fn owned_facets<'a>(mesh: &'a Mesh, patches: &'a [bool]) -> impl Iterator<Item = (usize, usize)> + 'a {
    let facets = mesh.geometry.boundary_facets(mesh.geometry.owned_cells);
    facets.filter(|&(_, _, patch)| patches[patch]).map(|(cell, facet, _)| (cell, facet))
}

/// Warns if a monitor that is new to a resumed job has only the solution's own stress, since the job took no step. Collective.
pub fn watch_loads(mesh: &Mesh, flow: &Flow, name: &str, patches: &[bool]) -> Result<()> {
    if flow.step > 0 && !flow.scheme.wall_loads(patches, &mut |_, _| ())? {
        mesh.comm.warn(format!(
            "this job took no step, so the loads on `{name}` come from the solution's gradient, which is less accurate; \
             run one more step"
        ));
    }
    Ok(())
}

/// The scheme's loads on the flagged patches. Before its first solve, those of the solution's own stress. Collective.
pub fn add_loads(mesh: &Mesh, scheme: &dyn Scheme, nu: f64, patches: &[bool], add: AddLoad) -> Result<()> {
    if scheme.wall_loads(patches, add)? {
        return Ok(());
    }
    let rules = Rules::facets(scheme.traits().order + 2);
    for (cell, facet) in owned_facets(mesh, patches) {
        let map = CellMap::new(&mesh.geometry, cell);
        for &(s, weight) in rules.of(map.kind) {
            let on = map.on_facet(facet, s);
            let (sample, shares) = (scheme.solution().sample(cell, on.xi), map.at(on.xi).corner_weights);
            let strain: Vector = [0, 1, 2]
                .map(|k| dot(sample.gradient[k], on.normal) + dot(sample.gradient.map(|row| row[k]), on.normal));
            let force = add_scaled(on.normal.map(|n| sample.pressure * n), -nu, strain);
            for &corner in map.kind.facets()[facet] {
                add(
                    mesh.geometry.cells[cell].corners[corner] as usize,
                    force.map(|force| weight * shares[corner] * force),
                );
            }
        }
    }
    Ok(())
}
