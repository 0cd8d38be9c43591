//! The shape of a curved cell, as a polynomial shift of the straight cell with the same corners.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::vector::{Vector, add_scaled, cross, dot, norm, sub};
use super::{MOST_ORDER, lagrange, lattice, linear_basis};
use crate::case::CellKind;
use crate::parallel::GlobalId;

/// A node with equal spacing: of a simplex as in `lattice`, and of a quad or hex its three indices and then the order.
pub type CurveNode = [u8; 4];

#[derive(Clone, Debug)]
pub struct Curve {
    kind: CellKind,
    /// The nodes that are shifted, and their shifts.
    terms: Arc<[(CurveNode, Vector)]>,
}

/// The curved cells of a mesh, by their ids.
pub type Curves = BTreeMap<GlobalId, Curve>;

/// The nodes of a cell, with their places in the reference cell.
fn nodes(kind: CellKind, order: usize) -> Vec<(CurveNode, Vector)> {
    let place = |indices: [u8; 3]| indices.map(|index| f64::from(index) / order as f64);
    if kind.is_simplex() {
        return lattice(kind.dim(), order).into_iter().map(|node @ [_, i, j, k]| (node, place([i, j, k]))).collect();
    }
    let indices = |flat: usize| [0, 1, 2].map(|axis| (flat / (order + 1).pow(axis) % (order + 1)) as u8);
    let all = (0..(order + 1).pow(kind.dim() as u32)).map(indices);
    all.map(|[i, j, k]| ([i, j, k, order as u8], place([i, j, k]))).collect()
}

impl Curve {
    /// Interpolates a shift. It is `None` if no node moves by more than `noise`.
    pub fn new(kind: CellKind, order: usize, noise: f64, shift: impl Fn(CurveNode, Vector) -> Vector) -> Option<Self> {
        let shifts = nodes(kind, order).into_iter().map(|(node, xi)| (node, shift(node, xi)));
        let terms: Arc<[_]> = shifts.filter(|&(_, shift)| norm(shift) > noise).collect();
        (!terms.is_empty()).then_some(Self { kind, terms })
    }

    pub fn order(&self) -> usize {
        let node = self.terms[0].0;
        usize::from(if self.kind.is_simplex() { node.iter().sum() } else { node[3] })
    }

    /// The largest shift of a node.
    pub fn bulge(&self) -> f64 {
        self.terms.iter().map(|&(_, shift)| norm(shift)).fold(0.0, f64::max)
    }

    /// The value and the reference gradient of a node's function.
    fn basis(&self, node: CurveNode, xi: Vector) -> (f64, Vector) {
        if self.kind.is_simplex() {
            let (value, [x, y, z]) = lagrange(node, xi);
            return (value, [x, y, if self.kind == CellKind::Tet { z } else { 0.0 }]);
        }
        let along = |k: usize| lagrange([node[3] - node[k], node[k], 0, 0], [xi[k], 0.0, 0.0]);
        let [(f, df), (g, dg), (h, dh)] =
            [0, 1, 2].map(|k| if k < self.kind.dim() { along(k) } else { (1.0, [0.0; 3]) });
        (f * g * h, [df[0] * g * h, f * dg[0] * h, f * g * dh[0]])
    }

    /// The shift at a point of the reference cell, and its derivative along each reference axis.
    pub fn at(&self, xi: Vector) -> (Vector, [Vector; 3]) {
        self.terms.iter().fold(Default::default(), |(sum, slopes): (Vector, [Vector; 3]), &(node, shift)| {
            let (value, gradient) = self.basis(node, xi);
            (add_scaled(sum, value, shift), [0, 1, 2].map(|k| add_scaled(slopes[k], gradient[k], shift)))
        })
    }

    /// The curve of a part of the cell, of the same kind, whose corners lie at the given reference points.
    pub(super) fn part(&self, corners: &[Vector]) -> Option<Self> {
        let shifts: Vec<Vector> = corners.iter().map(|&xi| self.at(xi).0).collect();
        Self::new(self.kind, self.order(), 1e-12 * self.bulge(), |_, within| {
            let weights = linear_basis(self.kind, within).0;
            let blend =
                |values: &[Vector]| values.iter().zip(weights).fold([0.0; 3], |sum, (&v, w)| add_scaled(sum, w, v));
            sub(self.at(blend(corners)).0, blend(&shifts))
        })
    }

    /// Whether the cell with these corners folds over somewhere, by its Jacobian on a fine lattice.
    pub(super) fn is_tangled(&self, corners: &[Vector]) -> bool {
        nodes(self.kind, (2 * self.order()).max(6)).into_iter().any(|(_, xi)| {
            let (gradients, slopes) = (linear_basis(self.kind, xi).1, self.at(xi).1);
            let mut straight = [[0.0; 3], [0.0; 3], [0.0, 0.0, f64::from(self.kind.dim() == 2)]];
            for (&corner, gradient) in corners.iter().zip(gradients) {
                straight = [0, 1, 2].map(|k| add_scaled(straight[k], gradient[k], sub(corner, corners[0])));
            }
            let determinant = |[a, b, c]: [Vector; 3]| dot(cross(a, b), c);
            determinant([0, 1, 2].map(|k| add_scaled(straight[k], 1.0, slopes[k]))) <= 1e-6 * determinant(straight)
        })
    }

    /// Its id, kind and count of terms, and then each node with the bits of its shift. Partition files hold these.
    pub fn words(&self, id: GlobalId) -> impl Iterator<Item = u64> {
        let terms = self
            .terms
            .iter()
            .flat_map(|&(node, [x, y, z])| [u32::from_le_bytes(node).into(), x.to_bits(), y.to_bits(), z.to_bits()]);
        [id.0, self.kind as u64, self.terms.len() as u64].into_iter().chain(terms)
    }
}

pub(super) fn to_words(curves: &Curves) -> Vec<u64> {
    curves.iter().flat_map(|(&id, curve)| curve.words(id)).collect()
}

/// The reverse of `to_words`, or `None` for words that it cannot have made.
pub(super) fn from_words(mut words: &[u64]) -> Option<Curves> {
    let mut curves = Curves::new();
    while let Some((&[id, kind, count], rest)) = words.split_first_chunk() {
        let (terms, rest) = rest.split_at_checked((count as usize).checked_mul(4)?)?;
        let term = |&[node, x, y, z]: &[u64; 4]| ((node as u32).to_le_bytes(), [x, y, z].map(f64::from_bits));
        let terms: Arc<[_]> = terms.as_chunks().0.iter().map(term).collect();
        if terms.iter().flat_map(|term| term.0).any(|index| usize::from(index) > MOST_ORDER) {
            return None;
        }
        curves.insert(GlobalId(id), Curve { kind: *CellKind::ALL.get(kind as usize)?, terms });
        words = rest;
    }
    words.is_empty().then_some(curves)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fuzz_curve_words() {
        let sample: [u64; 10] = [4, 0, 1, 0x0101, 0.25f64.to_bits(), 0, 0, 9, 2, 0];
        keelflow_fuzz::fuzz(&[bytemuck::cast_slice(&sample)], &["\0\0\0\0\0\0\0\0"], |bytes| {
            let words = from_words(&bytemuck::pod_collect_to_vec(bytes)).map(|curves| to_words(&curves));
            words.inspect(|words| assert_eq!(to_words(&from_words(words).unwrap()), *words)).is_some()
        });
    }
}
