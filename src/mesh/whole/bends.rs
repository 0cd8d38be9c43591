//! The curved edges and boundary faces of a mesh, and the shapes that they give its cells.
//!
//! The inside of a cell follows its edges by the blends of Szabo and Babuska (1991) and of Coons. They keep the order of
//! convergence, wherever the mesher has put the inner nodes, and they give split cells shapes that fit together.

use std::collections::HashMap;

use super::{Checked, Draft};
use crate::case::CellKind;
use crate::mesh::curve::{Curve, CurveNode, Curves};
use crate::mesh::vector::{Vector, add_scaled, norm, sub};
use crate::mesh::{Cell, linear_basis};
use crate::parallel::GlobalId;

/// An edge whose nodes lie within this share of its length from the straight one's is straight.
const STRAIGHT: f64 = 1e-6;

/// The inner nodes of a face: each one's weights of the face's points in rising order, and its shift.
type FaceNodes = Vec<([u8; 3], Vector)>;

#[derive(Default)]
pub struct Bends {
    order: usize,
    /// From the lesser point to the greater, the shifts of the equally spaced inner nodes.
    edges: HashMap<[u32; 2], Vec<Vector>>,
    /// The faces with a curved edge that belong to just one tet.
    faces: HashMap<[u32; 3], FaceNodes>,
}

/// Some points in rising order, each with its weight.
fn sorted(mut weighted: [(u32, u8); 3]) -> ([u32; 3], [u8; 3]) {
    weighted.sort_unstable();
    (weighted.map(|pair| pair.0), weighted.map(|pair| pair.1))
}

impl Bends {
    /// Takes note of an edge from `ends[0]` to `ends[1]`, with its inner nodes in that order.
    pub fn add_edge(&mut self, points: &[Vector], ends: [u32; 2], inner: &[u32]) {
        let [from, to] = ends.map(|end| points[end as usize]);
        let shift = |k: usize| {
            sub(
                sub(points[inner[k] as usize], from),
                sub(to, from).map(|x| x * (k + 1) as f64 / (inner.len() + 1) as f64),
            )
        };
        if (0..inner.len()).any(|k| norm(shift(k)) > STRAIGHT * norm(sub(to, from))) {
            self.insert_edge(ends, (0..inner.len()).map(shift).collect());
        }
    }

    fn insert_edge(&mut self, [a, b]: [u32; 2], mut shifts: Vec<Vector>) {
        if a > b {
            shifts.reverse();
        }
        self.order = self.order.max(shifts.len() + 1);
        self.edges.entry([a.min(b), a.max(b)]).or_insert(shifts);
    }

    fn is_bent(&self, a: u32, b: u32) -> bool {
        self.edges.contains_key(&[a.min(b), a.max(b)])
    }

    /// Takes note of a tet's face after its edges, with each inner node's weights of the `corners`.
    pub fn add_face(&mut self, points: &[Vector], corners: [u32; 3], inner: impl Iterator<Item = ([u8; 3], u32)>) {
        let key = sorted(corners.map(|corner| (corner, 0))).0;
        if self.faces.remove(&key).is_some() || !(0..3).any(|k| self.is_bent(corners[k], corners[(k + 1) % 3])) {
            return;
        }
        let shifted = |(weights, node): ([u8; 3], u32)| {
            let (order, x) = (f64::from(weights.iter().sum::<u8>()), points[node as usize]);
            let part =
                |sum, k: usize| add_scaled(sum, f64::from(weights[k]) / order, sub(x, points[corners[k] as usize]));
            (sorted([0, 1, 2].map(|k| (corners[k], weights[k]))).1, (0..3).fold([0.0; 3], part))
        };
        self.faces.insert(key, inner.map(shifted).collect());
    }

    /// The shift of an edge at the share `t` of the way from `a` to `b`, over t (1 - t).
    fn kernel(&self, a: u32, b: u32, t: f64) -> Vector {
        let Some(shifts) = self.edges.get(&[a.min(b), a.max(b)]) else { return [0.0; 3] };
        let (t, place) = (if a < b { t } else { 1.0 - t }, |k: usize| (k + 1) as f64 / (shifts.len() + 1) as f64);
        shifts.iter().enumerate().fold([0.0; 3], |sum, (k, &shift)| {
            let others = (0..shifts.len()).filter(|&other| other != k);
            let weight: f64 = others.map(|other| (t - place(other)) / (place(k) - place(other))).product();
            add_scaled(sum, weight / (place(k) * (1.0 - place(k))), shift)
        })
    }

    /// The shift that its edges give a cell at a reference point.
    fn blend(&self, kind: CellKind, points: &[u32], xi: Vector) -> Vector {
        let (phi, corners) = (linear_basis(kind, xi).0, kind.reference_corners());
        kind.edges().iter().map(|edge| (edge[0], edge[1])).fold([0.0; 3], |sum, (a, b)| {
            let (t, weight) = if kind.is_simplex() {
                (0.5 * (1.0 + phi[b] - phi[a]), phi[a] * phi[b])
            } else {
                let t: f64 = (0..3).map(|k| (xi[k] - corners[a][k]) * (corners[b][k] - corners[a][k])).sum();
                (t, (phi[a] + phi[b]) * t * (1.0 - t))
            };
            add_scaled(sum, weight, self.kernel(points[a], points[b], t))
        })
    }

    /// Bends the diagonal from the first point of a quadrilateral that is about to be split, so that it lies in its surface.
    pub fn add_diagonal(&mut self, points: &[Vector], ring: [u32; 4], dim: usize) {
        if !(0..4).any(|k| self.is_bent(ring[k], ring[(k + 1) % 4])) {
            return;
        }
        let [a, b, c, d] = ring.map(|point| points[point as usize]);
        let twist = if dim == 3 { add_scaled(sub(b, a), 1.0, sub(d, c)) } else { [0.0; 3] };
        let shift = |t: f64| add_scaled(self.blend(CellKind::Quad, &ring, [t, t, 0.0]), t * (1.0 - t), twist);
        let shifts = (1..self.order).map(|k| shift(k as f64 / self.order as f64)).collect();
        self.insert_edge([ring[0], ring[2]], shifts);
    }

    /// A tet may share a face with a part of another cell, whose inner nodes are not known.
    pub fn forget_faces(&mut self) {
        self.faces.clear();
    }

    /// Gives the points new numbers in the same order.
    pub fn renumber(&mut self, new: &[u32]) {
        self.edges = self.edges.drain().map(|(key, shifts)| (key.map(|point| new[point as usize]), shifts)).collect();
        self.faces = self.faces.drain().map(|(key, nodes)| (key.map(|point| new[point as usize]), nodes)).collect();
    }

    /// The shift that the file gives a tet's node inside one of its faces.
    fn on_face(&self, points: &[u32], node: CurveNode) -> Option<Vector> {
        let support: Vec<_> = points.iter().copied().zip(node).filter(|&(_, weight)| weight > 0).collect();
        let (key, weights) = sorted(support.try_into().ok()?);
        self.faces.get(&key)?.iter().find(|inner| inner.0 == weights).map(|inner| inner.1)
    }

    fn curve(&self, cell: &Cell, dim: usize, noise: f64) -> Option<Curve> {
        let (kind, points) = (cell.kind(), cell.points());
        kind.edges().iter().find(|edge| self.is_bent(points[edge[0]], points[edge[1]]))?;
        Curve::new(kind, self.order, noise, |node, xi| {
            let given = (kind == CellKind::Tet).then(|| self.on_face(points, node)).flatten();
            let [x, y, z] = given.unwrap_or_else(|| self.blend(kind, points, xi));
            [x, y, if dim == 3 { z } else { 0.0 }]
        })
    }
}

impl Draft {
    /// The curves of the cells, by their indices. If one is tangled there are none, unless the user `insists`.
    pub(super) fn curves(&mut self, insists: bool) -> Checked<Curves> {
        let mut curves = Curves::new();
        for (index, cell) in self.cells.iter().enumerate().filter(|_| self.bends.order > 0) {
            let noise = 1e-6 * STRAIGHT * self.distance(cell.corners[0], cell.corners[1]);
            let Some(curve) = self.bends.curve(cell, self.dim, noise) else { continue };
            let corners: Vec<Vector> = cell.points().iter().map(|&point| self.points[point as usize]).collect();
            if curve.is_tangled(&corners) {
                let (name, advice) = (self.name(index), "mesh more finely there, or with Gmsh's -optimize_ho");
                if insists {
                    return Err(format!(
                        "{name} is curved so much that it is tangled; {advice}, or set mesh.curved = false"
                    ));
                }
                self.warnings.push(format!(
                    "{name} is curved so much that it is tangled, so all cells are read by their corners; {advice}"
                ));
                return Ok(Curves::new());
            }
            curves.insert(GlobalId(index as u64), curve);
        }
        Ok(curves)
    }
}
