//! Where the shear on a wall changes sign, in 2D.
//!
//! Gradients jump between cells, so each facet counts with its mean shear, and the zero is interpolated between the
//! middles of neighbouring facets.

use std::collections::BTreeSet;

use bytemuck::{Pod, Zeroable};

use super::monitor::{Built, Flow, Groups, Monitor, find_groups};
use crate::case::Case;
use crate::fem::{CellMap, Rules};
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, dot, norm, sub};
use crate::output::Summary;
use crate::schemes::Scheme;
use crate::sorting::{sort_by, to_map};
use crate::{Error, Result};

/// Shear below this share of the wall's largest has no sign.
const NOISE: f64 = 1e-7;

struct Separation<'a> {
    mesh: &'a Mesh,
    groups: Groups<'a>,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    if let Some(group) = case.monitor.separation.first().filter(|_| mesh.dim == 3) {
        return Err(Error::input(&group.place, "separation points are found in 2D only, but the mesh is 3D"));
    }
    Ok(Some(Box::new(Separation { mesh, groups: find_groups(case, mesh, &case.monitor.separation)? })))
}

impl Monitor for Separation<'_> {
    fn conclude(&mut self, flow: &mut Flow, summary: &mut Summary) -> Result<()> {
        for (&name, patches) in &self.groups {
            let [leaves, returns] = find(self.mesh, flow.scheme, patches);
            summary.separation.insert(name.to_owned(), leaves);
            summary.reattachment.insert(name.to_owned(), returns);
        }
        Ok(())
    }
}

/// A boundary facet, directed so that the fluid is on its left.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
struct Facet {
    vertices: [u64; 2],
    ends: [Vector; 2],
    /// Positive where the fluid next to it moves in its direction.
    shear: f64,
}

/// The points of separation and of reattachment on the flagged patches, each sorted by x. Collective.
fn find(mesh: &Mesh, scheme: &dyn Scheme, patches: &[bool]) -> [Vec<[f64; 2]>; 2] {
    let (geometry, rules) = (&mesh.geometry, Rules::facets(2 * scheme.traits().order));
    let measure = |(cell, facet, _): (usize, usize, usize)| {
        let map = CellMap::new(geometry, cell);
        let corner = |k: usize| geometry.cells[cell].corners[map.kind.facets()[facet][k]];
        let [from, to] = [0, 1].map(|k| geometry.points[corner(k) as usize]);
        let along = sub(to.x, from.x);
        let inward = [-along[1], along[0], 0.0];
        let shear = |&(s, weight): &(Vector, f64)| {
            let gradient = scheme.solution().sample(cell, map.on_facet(facet, s).xi).gradient;
            weight * dot(along, gradient.map(|row| dot(row, inward))) / dot(along, along)
        };
        let shear = rules.of(map.kind).iter().map(shear).sum();
        Facet { vertices: [from.vertex.0, to.vertex.0], ends: [from.x, to.x], shear }
    };
    let own: Vec<Facet> =
        geometry.boundary_facets(geometry.owned_cells).filter(|f| patches[f.2]).map(measure).collect();
    sign_changes(mesh.comm.all_gather(&own))
}

/// Joins facets into lines. A closed line starts and ends with its facet of the largest shear.
fn lines(mut facets: Vec<Facet>) -> Vec<Vec<Facet>> {
    let mut reached = BTreeSet::new();
    reached.extend(facets.iter().map(|facet| facet.vertices[1]));
    let is_inner = |facet: &Facet| reached.contains(&facet.vertices[0]);
    sort_by(&mut facets, |a, b| is_inner(a).cmp(&is_inner(b)).then(b.shear.abs().total_cmp(&a.shear.abs())));
    let mut unused = to_map(facets.iter().map(|facet| (facet.vertices[0], *facet)));
    let follow = |start: &Facet| {
        let first = unused.remove(&start.vertices[0])?;
        let mut line: Vec<_> = std::iter::successors(Some(first), |last| unused.remove(&last.vertices[1])).collect();
        line.extend((line.last()?.vertices[1] == first.vertices[0]).then_some(first));
        Some(line)
    };
    facets.iter().filter_map(follow).collect()
}

fn sign_changes(facets: Vec<Facet>) -> [Vec<[f64; 2]>; 2] {
    let floor = NOISE * facets.iter().map(|facet| facet.shear.abs()).fold(0.0, f64::max);
    let mut found = [Vec::new(), Vec::new()];
    for line in lines(facets) {
        let length = |k: usize| norm(sub(line[k].ends[1], line[k].ends[0]));
        let starts: Vec<f64> = (0..line.len()).scan(0.0, |s, k| Some(std::mem::replace(s, *s + length(k)))).collect();
        let middle = |k: usize| starts[k] + 0.5 * length(k);
        let signed: Vec<usize> = (0..line.len()).filter(|&k| line[k].shear.abs() > floor).collect();
        let changes: Vec<_> =
            signed.windows(2).filter(|k| (line[k[0]].shear > 0.0) != (line[k[1]].shear > 0.0)).collect();
        // A sign that holds for one facet only is a wiggle: a run of such changes counts once or not at all.
        for run in changes.chunk_by(|a, b| a[1] == b[0]).filter(|run| run.len() % 2 == 1) {
            let [a, b] = [0, 1].map(|side| run[run.len() / 2][side]);
            let s = middle(a) + (middle(b) - middle(a)) * line[a].shear / (line[a].shear - line[b].shear);
            let k = starts.partition_point(|&start| start <= s).max(1) - 1;
            let x = add_scaled(line[k].ends[0], (s - starts[k]) / length(k), sub(line[k].ends[1], line[k].ends[0]));
            // The flow leaves the wall where it converges along it.
            found[usize::from(line[run[0][0]].shear < 0.0)].push([x[0], x[1]]);
        }
    }
    found.iter_mut().for_each(|points| sort_by(points, |a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1]))));
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    fn floor(shear: &[f64], closed: bool) -> Vec<Facet> {
        let facet = |k: usize| Facet {
            vertices: [k, if closed { (k + 1) % shear.len() } else { k + 1 }].map(|v| v as u64),
            ends: [k, k + 1].map(|x| [x as f64, 0.0, 0.0]),
            shear: shear[k],
        };
        (0..shear.len()).rev().map(facet).collect()
    }

    #[test]
    fn a_bubble_separates_and_then_reattaches() {
        let found = sign_changes(floor(&[2.0, 1.0, -1.0, -2.0, -1.0, 3.0, 4.0], false));
        assert_eq!(found, [vec![[2.0, 0.0]], vec![[4.75, 0.0]]]);
    }

    #[test]
    fn wiggles_count_once_or_not_at_all() {
        let found = sign_changes(floor(&[2.0, 2.0, -0.1, 2.0, 1.0, -0.5, 0.5, -1.0, -2.0], false));
        assert_eq!(found, [vec![[6.0, 0.0]], vec![]]);
    }

    #[test]
    fn a_closed_line_has_a_change_across_its_seam() {
        let found = sign_changes(floor(&[3.0, 4.0, 1.0, -1.0, -2.0, -1.0], true));
        assert_eq!(found, [vec![[3.0, 0.0]], vec![[5.75, 0.0]]]);
    }
}
