//! A vector field on some cells of another mesh, at any point in or near them.

use super::box_tree::BoxTree;
use super::{CellMap, lagrange, lattice, linear_basis, pull_back};
use crate::case::CellKind;
use crate::mesh::vector::{Vector, add_scaled, bounds, dot, norm, sub};
use crate::mesh::{Curve, Geometry};
use crate::parallel::map_on_threads;

/// How far outside a cell a point may lie by round-off, relative to the cell's size.
const ROUND_OFF: f64 = 1e-9;

/// A node's place, and the field there.
pub type ForeignNode = [Vector; 2];

pub struct ForeignField {
    /// Each cell's kind, and where its nodes start.
    cells: Vec<(CellKind, usize)>,
    /// The corners of each cell or, above order 1, its `lattice`.
    nodes: Vec<ForeignNode>,
    /// Empty at order 1.
    lattice: Vec<[u8; 4]>,
    /// Which of a cell's nodes each corner is.
    corners: [usize; 8],
    curves: Vec<Option<Curve>>,
    tree: BoxTree,
}

/// The point of a segment or a triangle that is nearest to `x`. Each point comes with its reference coordinates.
fn nearest_on(corners: &[[Vector; 2]], x: Vector) -> [Vector; 2] {
    let along = |k: usize| [0, 1].map(|part| sub(corners[k][part], corners[0][part]));
    let moved =
        |from: [Vector; 2], share: f64, by: [Vector; 2]| [0, 1].map(|part| add_scaled(from[part], share, by[part]));
    let (a, offset) = (along(1), sub(x, corners[0][0]));
    if corners.len() == 2 {
        return moved(corners[0], (dot(offset, a[0]) / dot(a[0], a[0])).clamp(0.0, 1.0), a);
    }
    let b = along(2);
    let [aa, ab, bb, ax, bx] =
        [(a[0], a[0]), (a[0], b[0]), (b[0], b[0]), (a[0], offset), (b[0], offset)].map(|(p, q)| dot(p, q));
    let [s, t] = [bb * ax - ab * bx, aa * bx - ab * ax].map(|minor| minor / (aa * bb - ab * ab));
    if s >= 0.0 && t >= 0.0 && s + t <= 1.0 {
        return moved(moved(corners[0], s, a), t, b);
    }
    nearest_of((0..3).map(|k| nearest_on(&[corners[k], corners[(k + 1) % 3]], x)), x)
}

fn nearest_of(points: impl Iterator<Item = [Vector; 2]>, x: Vector) -> [Vector; 2] {
    points.min_by(|p, q| norm(sub(p[0], x)).total_cmp(&norm(sub(q[0], x)))).unwrap_or_default()
}

/// The reference coordinates of the point of a cell that is nearest to `x`, and its distance.
fn nearest_in(map: &CellMap, x: Vector) -> (Vector, f64) {
    if let Some((xi, ..=ROUND_OFF)) = pull_back(map, x) {
        return (xi, 0.0);
    }
    if let Some((xi, outside @ ..=0.05)) = map.curve.as_ref().and_then(|_| pull_back(map, x)) {
        // Just beyond a curved side, the polynomial is a better guide than the straight facet.
        return (xi, outside * norm(sub(map.corners[1], map.corners[0])));
    }
    let corner = |a: usize| [map.corners[a], map.kind.reference_corners()[a]];
    let on_facet = |facet: &&[usize]| match **facet {
        [a, b] => nearest_on(&[a, b].map(corner), x),
        _ => nearest_of((2..facet.len()).map(|k| nearest_on(&[facet[0], facet[k - 1], facet[k]].map(corner), x)), x),
    };
    let [point, xi] = nearest_of(map.kind.facets().iter().map(on_facet), x);
    (xi, norm(sub(if map.curve.is_some() { map.at(xi).x } else { point }, x)))
}

impl ForeignField {
    /// The nodes of a cell of the given order.
    pub fn node_count(kind: CellKind, order: usize) -> usize {
        if order == 1 { kind.corner_count() } else { (1..=kind.dim()).fold(1, |count, k| count * (order + k) / k) }
    }

    /// `nodes` lists those of each cell in turn.
    pub fn new(dim: usize, order: usize, kinds: &[CellKind], nodes: Vec<ForeignNode>) -> Self {
        let mut end = 0;
        let place = |&kind: &CellKind| {
            end += Self::node_count(kind, order);
            (kind, end - Self::node_count(kind, order))
        };
        let cells: Vec<_> = kinds.iter().map(place).collect();
        let lattice = if order == 1 { Vec::new() } else { lattice(dim, order) };
        let corners =
            std::array::from_fn(|a| lattice.iter().position(|node| node.get(a) == Some(&(order as u8))).unwrap_or(a));
        let around = |&(kind, first): &(CellKind, usize)| {
            bounds(nodes[first..][..Self::node_count(kind, order)].iter().map(|node| node[0]))
        };
        let mut field =
            Self { tree: BoxTree::new(cells.iter().map(around)), cells, nodes, lattice, corners, curves: Vec::new() };
        field.curves = (0..field.cells.len()).map(|cell| field.curve(cell)).collect();
        field
    }

    fn straight_map(&self, cell: usize) -> CellMap {
        let (kind, first) = self.cells[cell];
        let corner = |a: usize| if a < kind.corner_count() { self.nodes[first + self.corners[a]][0] } else { [0.0; 3] };
        CellMap::from_corners(kind, std::array::from_fn(corner))
    }

    fn curve(&self, cell: usize) -> Option<Curve> {
        let order = self.lattice.first()?[0];
        let index = |node| self.lattice.iter().position(|known| *known == node).unwrap_or(0);
        self.straight_map(cell).through(order.into(), |node| self.nodes[self.cells[cell].1 + index(node)][0]).curve
    }

    fn value(&self, cell: usize, xi: Vector) -> Vector {
        let (kind, first) = self.cells[cell];
        let add = |sum, (node, weight): (&ForeignNode, f64)| add_scaled(sum, weight, node[1]);
        if self.lattice.is_empty() {
            self.nodes[first..][..kind.corner_count()].iter().zip(linear_basis(kind, xi).0).fold([0.0; 3], add)
        } else {
            self.nodes[first..].iter().zip(self.lattice.iter().map(|&node| lagrange(node, xi).0)).fold([0.0; 3], add)
        }
    }

    /// The value at the nearest point of the cells, as the mean over those that share it, and whether `x` lies within
    /// such a cell's size of it.
    pub fn at(&self, x: Vector) -> (Vector, bool) {
        let (mut least, mut sum, mut count, mut is_near) = (f64::MAX, [0.0; 3], 0.0, false);
        self.tree.near(x, &mut |cell| {
            let mut map = self.straight_map(cell);
            map.curve.clone_from(&self.curves[cell]);
            let [low, high] = bounds(map.corners[..map.kind.corner_count()].iter().copied());
            let ((xi, distance), size) = (nearest_in(&map, x), norm(sub(high, low)));
            if distance < least - ROUND_OFF * size {
                (least, sum, count, is_near) = (distance, [0.0; 3], 0.0, false);
            }
            if distance <= least + ROUND_OFF * size {
                (sum, count) = (add_scaled(sum, 1.0, self.value(cell, xi)), count + 1.0);
                is_near |= distance <= size;
            }
            least + ROUND_OFF * size
        });
        (sum.map(|sum| sum / f64::max(count, 1.0)), is_near)
    }

    /// One of this rank's points and cell centres that the field does not reach.
    pub fn uncovered_point(&self, geometry: &Geometry) -> Option<Vector> {
        let place = |k: usize| match k.checked_sub(geometry.points.len()).map(|cell| CellMap::new(geometry, cell)) {
            None => geometry.points[k].x,
            Some(CellMap { kind, corners, .. }) => {
                corners.iter().fold([0.0; 3], |sum, &x| add_scaled(sum, 1.0 / kind.corner_count() as f64, x))
            }
        };
        let is_covered = map_on_threads(geometry.points.len() + geometry.owned_cells, |k| self.at(place(k)).1);
        is_covered.iter().position(|&is_covered| !is_covered).map(place)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_outside_takes_the_value_at_the_nearest_one() {
        let corners = [[0.0, 0.0, 0.0], [4.0, 0.0, 0.0], [3.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
        let field = ForeignField::new(3, 1, &[CellKind::Tet], corners.map(|x| [x, x]).to_vec());
        for (x, nearest, is_near) in [
            ([2.0, 0.2, 0.1], [2.0, 0.2, 0.1], true),
            ([2.0, 0.2, -0.5], [2.0, 0.2, 0.0], true),
            ([2.0, -1.0, -1.0], [2.0, 0.0, 0.0], true),
            ([9.0, 0.0, 0.0], [4.0, 0.0, 0.0], false),
        ] {
            let found = field.at(x);
            assert!(norm(sub(found.0, nearest)) < 1e-12 && found.1 == is_near, "{x:?}: {found:?}");
        }
    }
}
