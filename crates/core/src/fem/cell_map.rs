//! The geometry of a cell: the map from its reference cell. It knows nothing of the basis of the solution.

use std::array::from_fn;

use super::{Rules, linear_basis};
use crate::Result;
use crate::case::{At, CellKind, Expr, eval_components};
use crate::mesh::vector::{Vector, add_scaled, cross, dot, norm, sub};
use crate::mesh::{Curve, Geometry, Piece};
use crate::parallel::GlobalId;

/// The points at which an expression is evaluated at once.
const GROUP: usize = 8;

/// One cell's map from its reference cell.
#[derive(Clone, Debug)]
pub struct CellMap {
    pub kind: CellKind,
    pub corners: [Vector; 8],
    pub curve: Option<Curve>,
    vertices: [GlobalId; 8],
}

/// The map at one point.
#[derive(Clone, Debug)]
pub struct Mapped {
    /// In the reference cell.
    pub xi: Vector,
    pub x: Vector,
    /// The determinant of the Jacobian.
    pub volume: f64,
    /// The gradient of each reference coordinate.
    pub inverse: [Vector; 3],
    /// The value of each corner's linear function.
    pub corner_weights: [f64; 8],
}

impl Mapped {
    /// The gradient of a function with this gradient in the reference cell.
    #[inline]
    pub fn gradient(&self, reference: Vector) -> Vector {
        (0..3).fold([0.0; 3], |sum, k| add_scaled(sum, reference[k], self.inverse[k]))
    }
}

/// A point of a facet.
#[derive(Clone, Debug)]
pub struct FacetPoint {
    /// In the reference cell.
    pub xi: Vector,
    /// The outward normal, whose length is the ratio of the areas of the facet and the reference facet.
    pub normal: Vector,
}

impl CellMap {
    pub fn new(geometry: &Geometry, cell: usize) -> Self {
        let mut vertices = [GlobalId(0); 8];
        vertices
            .iter_mut()
            .zip(geometry.cells[cell].points())
            .for_each(|(id, &p)| *id = geometry.points[p as usize].vertex);
        Self {
            kind: geometry.cells[cell].kind(),
            corners: geometry.corners(cell),
            curve: geometry.curve(cell).cloned(),
            vertices,
        }
    }

    /// The map of a cell that belongs to no mesh.
    pub fn from_corners(kind: CellKind, corners: [Vector; 8]) -> Self {
        Self { kind, corners, curve: None, vertices: [GlobalId(0); 8] }
    }

    /// The same through the `lattice` nodes of a simplex of some order, which `place` gives.
    pub fn through(self, order: usize, place: impl Fn([u8; 4]) -> Vector) -> Self {
        let noise = 1e-9 * norm(sub(self.corners[1], self.corners[0]));
        Self { curve: Curve::new(self.kind, order, noise, |node, xi| sub(place(node), self.at(xi).x)), ..self }
    }

    pub fn at(&self, xi: Vector) -> Mapped {
        // With a constant kind, the basis stays in registers.
        match self.kind {
            CellKind::Triangle => self.at_as(CellKind::Triangle, xi),
            CellKind::Quad => self.at_as(CellKind::Quad, xi),
            CellKind::Tet => self.at_as(CellKind::Tet, xi),
            CellKind::Hex => self.at_as(CellKind::Hex, xi),
        }
    }

    #[inline(always)]
    fn at_as(&self, kind: CellKind, xi: Vector) -> Mapped {
        let (corner_weights, gradients) = linear_basis(kind, xi);
        let (mut x, mut tangents) = (self.corners[0], [[0.0; 3], [0.0; 3], [0.0, 0.0, f64::from(kind.dim() == 2)]]);
        // Differences to the first corner keep the digits of a small cell far from the origin.
        for a in 1..kind.corner_count() {
            let offset = sub(self.corners[a], self.corners[0]);
            x = add_scaled(x, corner_weights[a], offset);
            (0..3).for_each(|k| tangents[k] = add_scaled(tangents[k], gradients[a][k], offset));
        }
        if let Some(curve) = &self.curve {
            let (shift, slopes) = curve.at(xi);
            (x, tangents) = (add_scaled(x, 1.0, shift), [0, 1, 2].map(|k| add_scaled(tangents[k], 1.0, slopes[k])));
        }
        let [a, b, c] = tangents;
        let volume = dot(a, cross(b, c));
        let reciprocal = 1.0 / volume;
        let over_volume = |[x, y, z]: Vector| [x * reciprocal, y * reciprocal, z * reciprocal];
        let inverse = [over_volume(cross(b, c)), over_volume(cross(c, a)), over_volume(cross(a, b))];
        Mapped { xi, x, volume, inverse, corner_weights }
    }

    /// The point `s` of a facet's own reference cell.
    pub fn on_facet(&self, facet: usize, s: Vector) -> FacetPoint {
        let corner = |k: usize| self.kind.reference_corners()[self.kind.facets()[facet][k]];
        let along = sub(corner(1), corner(0));
        let across = if self.kind.dim() == 2 {
            [0.0, 0.0, 1.0]
        } else {
            sub(corner(self.kind.facets()[facet].len() - 1), corner(0))
        };
        let xi = add_scaled(add_scaled(corner(0), s[0], along), s[1], across);
        // Nanson's formula: n = det(J) J^-T N.
        let (mapped, reference) = (self.at(xi), cross(along, across));
        FacetPoint {
            xi,
            normal: (0..3).fold([0.0; 3], |n, k| add_scaled(n, mapped.volume * reference[k], mapped.inverse[k])),
        }
    }

    /// Evaluates user data at a mapped point, at the time and viscosity of `instant`.
    #[inline]
    pub fn evaluate<T>(&self, point: &Mapped, instant: At, data: impl FnOnce(&At) -> T) -> T {
        let vertices: [_; 8] = from_fn(|a| (self.vertices[a], point.corner_weights[a]));
        data(&At { x: point.x, vertices: &vertices[..self.kind.corner_count()], ..instant })
    }

    /// Sets `values` to those of a field at the `points`, padded with zeros. It is several times faster than `evaluate`
    /// at each, and gives the same bits.
    pub fn tabulate(&self, points: &[Mapped], instant: At, field: &[Expr], values: &mut Vec<Vector>) -> Result<()> {
        values.clear();
        values.resize(points.len(), [0.0; 3]);
        if field.is_empty() {
            return Ok(());
        }
        for (points, values) in points.chunks(GROUP).zip(values.chunks_mut(GROUP)) {
            let coordinates: [[f64; GROUP]; 3] = from_fn(|k| from_fn(|l| points[l.min(points.len() - 1)].x[k]));
            let together = field.iter().enumerate().try_for_each(|(k, component)| {
                let found = component.eval_together(&coordinates, &instant)?;
                values.iter_mut().zip(found).for_each(|(value, found)| value[k] = found);
                Some(())
            });
            if together.is_none() {
                for (point, value) in points.iter().zip(values) {
                    *value = self.evaluate(point, instant, |at| eval_components(field, at))?;
                }
            }
        }
        Ok(())
    }
}

/// Evaluates `fields` at the first `points` of the rule in every owned cell, and returns the first fault.
pub fn try_fields(geometry: &Geometry, rules: &Rules, points: usize, fields: &[&Expr], instant: At) -> Result<()> {
    let (mut mapped, mut values) = (Vec::new(), Vec::new());
    (0..geometry.owned_cells).try_for_each(|cell| {
        let map = CellMap::new(geometry, cell);
        mapped.clear();
        mapped.extend(rules.of(map.kind).iter().take(points).map(|&(xi, _)| map.at(xi)));
        fields.iter().try_for_each(|&field| match &mapped[..] {
            // A table takes as long for one point as for a group.
            [point] => map.evaluate(point, instant, |at| field.eval(at).map(drop)),
            _ => map.tabulate(&mapped, instant, std::slice::from_ref(field), &mut values),
        })
    })
}

/// What its curves add to the volume of a piece of mesh.
pub fn curved_excess(piece: &Piece) -> f64 {
    let rules = Rules::cells(3 * piece.curves.values().next().map_or(0, Curve::order));
    let volume = |map: &CellMap| rules.of(map.kind).iter().map(|&(xi, weight)| weight * map.at(xi).volume).sum::<f64>();
    let excess = piece.cells.iter().filter_map(|cell| {
        let curve = Some(piece.curves.get(&cell.id)?.clone());
        let straight = CellMap::from_corners(cell.kind(), cell.corners.map(|point| piece.points[point as usize].x));
        Some(volume(&CellMap { curve, ..straight.clone() }) - volume(&straight))
    });
    excess.sum()
}
