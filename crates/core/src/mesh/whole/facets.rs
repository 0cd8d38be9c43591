//! Finds the facets that cells share, and so the boundary.

use super::sets::Sets;
use super::{Checked, Draft, NONE, centre, middle_and_normal};
use crate::mesh::vector::{Vector, add_scaled, dot, norm, sub};
use crate::sorting::{sort_by, sort_by_key};

/// The points of a facet in ascending order, padded with `NONE`.
pub type FacetKey = [u32; 4];

pub fn facet_key(points: impl IntoIterator<Item = u32>) -> FacetKey {
    let mut key = [NONE; 4];
    key.iter_mut().zip(points).for_each(|(slot, point)| *slot = point);
    key.sort_unstable();
    key
}

pub fn points_in(key: &FacetKey) -> impl Iterator<Item = u32> + Clone {
    key.iter().copied().filter(|&point| point != NONE)
}

/// The points of some facets, ascending and without repeats.
pub fn points_of(facets: &[(FacetKey, Facet)]) -> Vec<u32> {
    let mut points: Vec<u32> = facets.iter().flat_map(|(key, _)| points_in(key)).collect();
    points.sort_unstable();
    points.dedup();
    points
}

/// One facet of one cell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Facet(u32);

impl Facet {
    pub fn cell(self) -> usize {
        self.0 as usize / 8
    }

    pub fn position(self) -> usize {
        self.0 as usize % 8
    }
}

/// Whether a facet's points, in their outward order, ascend from the least. The cells on its two sides disagree.
pub fn ascends(points: impl Iterator<Item = u32>) -> bool {
    let mut ring = [NONE; 4];
    let count = ring.iter_mut().zip(points).map(|(slot, point)| *slot = point).count();
    let least = (0..count).min_by_key(|&k| ring[k]).unwrap_or(0);
    if count == 2 { least == 0 } else { ring[(least + 1) % count] < ring[(least + count - 1) % count] }
}

impl Draft {
    pub(super) fn all_facets(&self) -> impl Iterator<Item = Facet> {
        let of_cell = |cell: usize| (0..self.cells[cell].kind().facets().len()).map(move |k| (8 * cell + k) as u32);
        (0..self.cells.len()).flat_map(of_cell).map(Facet)
    }

    /// The points of a facet, in their outward order.
    pub(super) fn ring(&self, facet: Facet) -> impl Iterator<Item = u32> {
        let cell = &self.cells[facet.cell()];
        cell.kind().facets()[facet.position()].iter().map(|&corner| cell.corners[corner])
    }

    pub(super) fn facet_centre(&self, key: &FacetKey) -> Vector {
        centre(&points_in(key).map(|point| self.points[point as usize]).collect::<Vec<_>>())
    }

    pub(super) fn shortest_edge(&self, facets: &[(FacetKey, Facet)]) -> f64 {
        let pairs =
            |key| points_in(key).enumerate().flat_map(move |(k, a)| points_in(key).take(k).map(move |b| (a, b)));
        facets.iter().flat_map(|(key, _)| pairs(key)).map(|(a, b)| self.distance(a, b)).fold(f64::INFINITY, f64::min)
    }

    /// A point of the boundary that lies in the same place as another.
    pub(super) fn coincident_point(&self, boundary: &[(FacetKey, Facet)]) -> Option<u32> {
        let tolerance = 1e-3 * self.shortest_edge(boundary);
        self.coinciding(&points_of(boundary), [0.0; 3], tolerance).first().map(|pair| pair[0])
    }

    /// A point where two boundary facets lie back to back, as they do beside a hanging node.
    pub(super) fn crack_tip(&self, boundary: &[(FacetKey, Facet)]) -> Option<u32> {
        let mut normals = Vec::new();
        for (key, facet) in boundary {
            let cell = &self.cells[facet.cell()];
            let x = cell.corners.map(|point| self.points[point as usize]);
            let (_, normal) = middle_and_normal(cell.kind().facets()[facet.position()], &x);
            normals.extend(points_in(key).map(|point| (point, normal.map(|x| x / norm(normal)))));
        }
        sort_by_key(&mut normals, |&(point, _)| (point, 0));
        let is_tip =
            |around: &&[(u32, Vector)]| around.iter().any(|a| around.iter().any(|b| dot(a.1, b.1) < 1e-10 - 1.0));
        normals.chunk_by(|a, b| a.0 == b.0).find(is_tip).map(|around| around[0].0)
    }

    /// The pairs of distinct `points` that lie `shift` apart, in ascending order of the first.
    pub(super) fn coinciding(&self, points: &[u32], shift: Vector, tolerance: f64) -> Vec<[u32; 2]> {
        // Along a direction that no mesh is aligned with, few points lie within the tolerance of each other.
        let height = |x: Vector| dot(x, [0.531_709, 0.728_351, 0.431_993]);
        let mut sorted: Vec<_> = points.iter().map(|&point| (height(self.points[point as usize]), point)).collect();
        sort_by(&mut sorted, |a, b| a.0.total_cmp(&b.0));
        let pair = |&point: &u32| {
            let target = add_scaled(self.points[point as usize], 1.0, shift);
            let above = &sorted[sorted.partition_point(|other| other.0 < height(target) - tolerance)..];
            let mut near = above.iter().take_while(|other| other.0 <= height(target) + tolerance).map(|other| other.1);
            let is_image = |&other: &u32| other != point && norm(sub(self.points[other as usize], target)) <= tolerance;
            near.find(is_image).map(|image| [point, image])
        };
        points.iter().filter_map(pair).collect()
    }

    /// Joins the cells that share a facet, and returns the other facets in the order of their keys.
    pub(super) fn join_cells(&self, pieces: &mut Sets) -> Checked<Vec<(FacetKey, Facet)>> {
        // A counting sort by the least point takes 4 bytes a facet, and leaves only short lists to compare.
        let all = || self.all_facets().map(|facet| (facet, self.ring(facet).fold(NONE, u32::min) as usize));
        let mut ends = vec![0u32; self.points.len() + 1];
        all().for_each(|(_, least)| ends[least + 1] += 1);
        (0..self.points.len()).for_each(|point| ends[point + 1] += ends[point]);
        let mut sorted = vec![Facet::default(); ends[self.points.len()] as usize];
        for (facet, least) in all() {
            sorted[ends[least] as usize] = facet;
            ends[least] += 1;
        }

        let (mut boundary, mut keyed, mut start) = (Vec::new(), Vec::new(), 0);
        for end in ends.into_iter().map(|end| end as usize) {
            keyed.clear();
            keyed.extend(sorted[start..end].iter().map(|&facet| (facet_key(self.ring(facet)), facet)));
            keyed.sort_unstable();
            for sharers in keyed.chunk_by(|a, b| a.0 == b.0) {
                match *sharers {
                    [alone] => boundary.push(alone),
                    [(_, a), (_, b)] if ascends(self.ring(a)) != ascends(self.ring(b)) => {
                        pieces.join(a.cell() as u32, b.cell() as u32);
                    }
                    _ => return Err(self.overlap(sharers)),
                }
            }
            start = end;
        }
        Ok(boundary)
    }

    /// Says what is wrong with cells that lie on the same side of a facet.
    fn overlap(&self, sharers: &[(FacetKey, Facet)]) -> String {
        let cells: Vec<usize> = sharers.iter().take(4).map(|(_, facet)| facet.cell()).collect();
        let same =
            |a: usize, b: usize| self.cells[a].points().iter().all(|point| self.cells[b].points().contains(point));
        for (k, &a) in cells.iter().enumerate() {
            if let Some(&b) = cells[..k].iter().find(|&&b| same(a, b)) {
                return format!("{} is a duplicate of element {}", self.name(a), self.cells[b].id.0);
            }
        }
        let names = cells.iter().map(|&cell| self.name(cell)).collect::<Vec<_>>().join(" and ");
        match sharers.len() {
            2 => format!("the mesh is tangled: {names} overlap, since one is folded over their common facet"),
            count => format!("the mesh is non-manifold: {count} cells share one facet, namely {names}"),
        }
    }
}
