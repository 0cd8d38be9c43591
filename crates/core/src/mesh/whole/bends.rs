//! The curved edges and boundary faces of a mesh, and the shapes that they give its cells.
//!
//! The inside of a cell follows its edges by the blends of Szabo and Babuska (1991) and of Coons. They keep the order of
//! convergence, wherever the mesher has put the inner nodes, and they give split cells shapes that fit together.

use std::collections::HashMap;

use super::{Checked, Draft};
use crate::case::CellKind;
use crate::mesh::curve::{Curve, CurveNode, Curves};
use crate::mesh::vector::{Vector, add_scaled, cross, dot, norm, sub};
use crate::mesh::{Cell, linear_basis};
use crate::parallel::GlobalId;
use crate::sorting::sort_few;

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
    sort_few(&mut weighted, |&pair| pair);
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
    pub fn add_diagonal(&mut self, points: &[Vector], ring: [u32; 4]) {
        if !(0..4).any(|k| self.is_bent(ring[k], ring[(k + 1) % 4])) {
            return;
        }
        let [a, b, c, d] = ring.map(|point| points[point as usize]);
        let bend = |t: f64| self.blend(CellKind::Quad, &ring, [t, t, 0.0]);
        let (twist, normal) = (add_scaled(sub(b, a), 1.0, sub(d, c)), cross(sub(c, a), sub(d, b)));
        // Within a plane, the twist of a face that is no parallelogram would only distort its halves.
        let is_in_plane = |shift: Vector| dot(shift, normal).abs() <= STRAIGHT * norm(normal) * norm(sub(c, a));
        let twist = if [twist, bend(0.3), bend(0.7)].into_iter().all(is_in_plane) { [0.0; 3] } else { twist };
        let shifts = self.along_diagonal(|t| add_scaled(bend(t), t * (1.0 - t), twist));
        self.insert_edge([ring[0], ring[2]], shifts);
    }

    /// The same for the diagonal through a hex, from its corner `from`.
    pub fn add_body_diagonal(&mut self, corners: &[u32; 8], from: usize) {
        let (kind, start) = (CellKind::Hex, CellKind::Hex.reference_corners()[from]);
        let is_whole = (0..8).all(|k| !corners[..k].contains(&corners[k]));
        let to = kind.reference_corners().iter().position(|&corner| corner == start.map(|xi| 1.0 - xi));
        let is_bent = || kind.edges().iter().any(|edge| self.is_bent(corners[edge[0]], corners[edge[1]]));
        if let Some(to) = to.filter(|_| is_whole && is_bent()) {
            let shifts = self.along_diagonal(|t| self.blend(kind, corners, start.map(|xi| xi + t * (1.0 - 2.0 * xi))));
            self.insert_edge([corners[from], corners[to]], shifts);
        }
    }

    /// A diagonal is at least cubic, so that it can follow a curved edge at one end and a straight one at the other.
    fn along_diagonal(&self, shift: impl Fn(f64) -> Vector) -> Vec<Vector> {
        let order = self.order.max(3);
        (1..order).map(|k| shift(k as f64 / order as f64)).collect()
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

    /// The shift of a tet's node inside one of its faces, if the file has one. The file decides only how far it lies from the
    /// blended face, since a mesher may slide it along the surface, which would distort the cell.
    fn on_face(&self, all: &[Vector], points: &[u32], node: CurveNode, xi: Vector) -> Option<Vector> {
        let support: [usize; 3] = (0..4).filter(|&a| node[a] > 0).collect::<Vec<_>>().try_into().ok()?;
        let (key, weights) = sorted(support.map(|a| (points[a], node[a])));
        let given = self.faces.get(&key)?.iter().find(|inner| inner.0 == weights)?.1;
        let (blend, corners) = (|xi| self.blend(CellKind::Tet, points, xi), CellKind::Tet.reference_corners());
        let [a, b, c] = support;
        let [first, second] = [b, c].map(|end| {
            let [ahead, behind] = [1e-3, -1e-3].map(|step| blend(add_scaled(xi, step, sub(corners[end], corners[a]))));
            add_scaled(sub(all[points[end] as usize], all[points[a] as usize]), 500.0, sub(ahead, behind))
        });
        let normal = cross(first, second);
        Some(add_scaled(blend(xi), dot(sub(given, blend(xi)), normal) / dot(normal, normal), normal))
    }

    fn curve(&self, all: &[Vector], cell: &Cell, dim: usize, noise: f64) -> Option<Curve> {
        let (kind, points) = (cell.kind(), cell.points());
        kind.edges().iter().find(|edge| self.is_bent(points[edge[0]], points[edge[1]]))?;
        Curve::new(kind, self.order, noise, |node, xi| {
            let given = (kind == CellKind::Tet).then(|| self.on_face(all, points, node, xi)).flatten();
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
            let Some(curve) = self.bends.curve(&self.points, cell, self.dim, noise) else { continue };
            let corners: Vec<Vector> = cell.points().iter().map(|&point| self.points[point as usize]).collect();
            if curve.is_tangled(&corners) {
                let (name, advice) = (self.name(index), "mesh more finely there, or with Gmsh's -optimize_ho");
                if insists {
                    return Err(format!(
                        "{name} is curved so much that it is tangled; {advice}, or set mesh.curved = false"
                    ));
                }
                self.warnings.push(format!(
                    "{name} is curved so much that it is tangled, so all cells are read by their corners, and round walls \
                     become polygons; {advice}"
                ));
                return Ok(Curves::new());
            }
            curves.insert(GlobalId(index as u64), curve);
        }
        Ok(curves)
    }
}
