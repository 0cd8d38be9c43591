//! The integrals over a batch with curved cells. The bases stay polynomials on the reference cell.
//!
//! The penalties keep the constant areas of the straight facets, and Newton's derivative the straight cells. Neither changes
//! what the scheme converges to.
//!
//! In a straight cell the divergence is one order below the velocity, so the top modes of an equal-order pressure do not act
//! on it. In a curved cell they would, but so faintly that they would have to be huge. So there, too, only the lower modes act.
//! `local::conserve_momentum` and `Curved::hydrostatic` make up for the two things that this would cost.

use std::array::from_fn;

use super::dense::Table;
use super::element::{CurvedElement, Element, pairs_of, place_of};
use crate::fem::{CellMap, barycentric};
use crate::mesh::vector::{Vector, sub};
use crate::simd::{LANES, Lanes};

/// The cells' maps at one point.
#[derive(Clone, Copy, Debug, Default)]
pub struct Frame {
    /// The determinant of the Jacobian.
    pub volume: Lanes,
    /// The gradient of each reference coordinate.
    pub inverse: [[Lanes; 3]; 3],
}

impl Frame {
    pub fn new(maps: &[CellMap; LANES], xi: Vector) -> Self {
        let (points, dim) = (maps.each_ref().map(|map| map.at(xi)), maps[0].kind.dim());
        let inverse =
            |a: usize, c: usize| Lanes(from_fn(|l| if a.max(c) < dim { points[l].inverse[a][c] } else { 0.0 }));
        Self { volume: Lanes(from_fn(|l| points[l].volume)), inverse: from_fn(|a| from_fn(|c| inverse(a, c))) }
    }

    /// The gradient of a function with this gradient in the reference cell.
    fn gradient(&self, reference: Vector) -> [Lanes; 3] {
        from_fn(|c| (0..3).fold(Lanes::ZERO, |sum, a| sum + self.inverse[a][c] * reference[a]))
    }
}

/// The blocks have the rows and columns of `Element`'s tables.
#[derive(Clone, Debug)]
pub struct Curved {
    pub maps: [CellMap; LANES],
    /// At the points of the cell, and at those of each facet in turn.
    pub in_cell: Vec<Frame>,
    pub on_facets: Vec<Frame>,
    /// At the latter, the outward normal times the area.
    pub normals: Vec<[Lanes; 3]>,
    pub mass: Vec<Lanes>,
    pub moments: [Vec<Lanes>; 2],
    pub corner_moments: Vec<Lanes>,
    /// By the components of the test function and of the trial function.
    pub viscous: Vec<Vec<Lanes>>,
    /// By component.
    pub gradient: Vec<Vec<Lanes>>,
    /// For a unit force along each axis, the load of the top modes of the pressure that balances it. Empty unless they are
    /// left out.
    pub hydrostatic: Vec<Vec<Lanes>>,
}

impl Curved {
    pub fn new(element: &Element, points: &CurvedElement, maps: [CellMap; LANES]) -> Self {
        let (dim, n, nv) = (element.dim, element.velocity.cell.len(), element.velocity.len());
        let on_facets: Vec<Frame> = points.on_facets.iter().map(|point| Frame::new(&maps, point.xi)).collect();
        let normal = |(frame, slope): (&Frame, Vector)| frame.gradient(slope).map(|slope| -slope * frame.volume);
        let zeros = |count: usize| vec![Lanes::ZERO; count];
        let mut curved = Self {
            in_cell: points.in_cell.iter().map(|point| Frame::new(&maps, point.xi)).collect(),
            normals: on_facets.iter().zip(points.on_facets.iter().map(|point| point.slope)).map(normal).collect(),
            on_facets,
            maps,
            mass: zeros(n * n),
            moments: [zeros(n), zeros(element.pressure.cell.len())],
            corner_moments: zeros((dim + 1) * n),
            viscous: vec![zeros(nv * nv); dim * dim],
            gradient: vec![zeros(nv * element.pressure.len()); dim],
            hydrostatic: Vec::new(),
        };
        curved.integrate_cell(element, points);
        curved.integrate_facets(element, points);
        curved.add_laplacian(dim);
        points.lowering.iter().for_each(|lowering| curved.lower_pressure(element, lowering));
        curved
    }

    /// The integrals leave grad u : (grad v)^T in `viscous`. Its trace over the components is grad u : grad v.
    fn add_laplacian(&mut self, dim: usize) {
        for place in 0..self.viscous[0].len() {
            let trace = (0..dim).fold(Lanes::ZERO, |sum, a| sum + self.viscous[a * dim + a][place]);
            (0..dim).for_each(|c| self.viscous[c * dim + c][place] += trace);
        }
    }

    fn lower_pressure(&mut self, element: &Element, lowering: &Table) {
        let (dim, n, np) = (element.dim, element.velocity.cell.len(), element.pressure.len());
        let places = |&node: &[u8; 4]| self.maps.each_ref().map(|map| sub(map.at(place_of(node)).x, map.corners[0]));
        let places: Vec<_> = element.pressure.cell.iter().map(places).collect();
        self.hydrostatic = vec![vec![Lanes::ZERO; dim * n]; dim];
        for (c, i) in pairs_of(dim, n) {
            let row = &mut self.gradient[c][i * np..][..n];
            let whole = row.to_vec();
            for (j, entry) in row.iter_mut().enumerate() {
                *entry = (0..n).fold(Lanes::ZERO, |sum, l| sum + whole[l] * lowering.get(l, j));
                (0..dim).for_each(|e| {
                    self.hydrostatic[e][c * n + i] += (*entry - whole[j]) * Lanes(places[j].map(|x| x[e]))
                });
            }
        }
    }

    fn integrate_cell(&mut self, element: &Element, points: &CurvedElement) {
        let (dim, n, nv, np) =
            (element.dim, element.velocity.cell.len(), element.velocity.len(), element.pressure.len());
        for (point, frame) in points.in_cell.iter().zip(&self.in_cell) {
            let (weight, v, p) = (frame.volume * point.weight, &point.velocity, &point.pressure);
            let gradients: Vec<_> = v[..n].iter().map(|function| frame.gradient(function.1)).collect();
            for (moments, basis) in self.moments.iter_mut().zip([v, p]) {
                moments.iter_mut().zip(basis).for_each(|(moment, function)| *moment += weight * function.0);
            }
            pairs_of(dim + 1, n)
                .for_each(|(a, i)| self.corner_moments[a * n + i] += weight * (barycentric(point.xi)[a] * v[i].0));
            pairs_of(n, n).for_each(|(i, j)| self.mass[i * n + j] += weight * (v[i].0 * v[j].0));
            for (a, i) in pairs_of(dim, n) {
                let test = weight * gradients[i][a];
                pairs_of(dim, n).for_each(|(b, j)| self.viscous[b * dim + a][i * nv + j] += test * gradients[j][b]);
                (0..element.pressure.cell.len()).for_each(|j| self.gradient[a][i * np + j] -= test * p[j].0);
            }
        }
    }

    fn integrate_facets(&mut self, element: &Element, points: &CurvedElement) {
        let (dim, n, nv, np) =
            (element.dim, element.velocity.cell.len(), element.velocity.len(), element.pressure.len());
        for ((point, frame), normal) in points.on_facets.iter().zip(&self.on_facets).zip(&self.normals) {
            let gradients: Vec<_> = point.velocity[..n].iter().map(|function| frame.gradient(function.1)).collect();
            for (a, i) in pairs_of(dim, nv).filter(|&(_, i)| point.velocity_jump[i] != 0.0) {
                let test = normal[a] * (point.weight * point.velocity_jump[i]);
                for (b, j) in pairs_of(dim, n) {
                    self.viscous[b * dim + a][i * nv + j] -= test * gradients[j][b];
                    self.viscous[a * dim + b][j * nv + i] -= test * gradients[j][b];
                }
                for j in (element.pressure.cell.len()..np).filter(|_| i < n) {
                    self.gradient[a][i * np + j] -= test * point.pressure_jump[j];
                }
            }
        }
    }

    /// Sets `speeds` to a velocity along each reference axis, times the volume, at the points of the cell.
    #[inline(always)]
    pub fn set_reference_speeds(&self, values: &Table, velocity: &[Lanes], dim: usize, speeds: &mut [Vec<Lanes>; 3]) {
        for c in 0..dim {
            values.times(&velocity[c * values.columns..], &mut speeds[c]);
        }
        for (q, frame) in self.in_cell.iter().enumerate() {
            let u = [speeds[0][q], speeds[1][q], speeds[2][q]];
            for a in 0..dim {
                speeds[a][q] = Lanes::dot(&frame.inverse[a][..dim], &u) * frame.volume;
            }
        }
    }
}
