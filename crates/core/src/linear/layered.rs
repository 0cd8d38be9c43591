//! The exact inverse of an operator on a box that is the same along all axes but one, as a channel is.
//!
//! A transform within the layers leaves a banded system across them for each mode. Its entries are the transforms of
//! the operator's responses to single vertices, so any operator that reaches two layers will do.

use num_complex::Complex64;

use super::Fourier;
use crate::mesh::Mesh;
use crate::parallel::Comm;

const REACH: usize = 2;
/// Layers this far apart are probed together.
const STRIDE: usize = 2 * REACH + 1;
/// A pivot below this share of the largest entry stands for a null mode, which is left at zero.
const NULL: f64 = 1e-13;

/// The shape of each mode's system.
#[derive(Clone, Copy)]
struct Band {
    layers: usize,
    is_periodic: bool,
}

impl Band {
    /// The entries on either side of the diagonal.
    fn side(self) -> usize {
        if self.is_periodic { 2 * REACH } else { REACH }
    }

    fn width(self) -> usize {
        2 * self.side() + 1
    }

    /// The layer of a row. Periodic ones are taken from both ends in turn, which keeps the corners within the band.
    fn layer(self, row: usize) -> usize {
        match (self.is_periodic, row % 2) {
            (false, _) => row,
            (true, 0) => row / 2,
            (true, _) => self.layers - 1 - row / 2,
        }
    }

    /// The probe that a layer is in. Those of an incomplete last stride have their own, since they border on the first.
    fn probe(self, layer: usize) -> usize {
        layer % STRIDE + if self.is_periodic && layer >= self.layers / STRIDE * STRIDE { STRIDE } else { 0 }
    }

    /// The rows within the band around `row`, before it and after it.
    fn around(self, row: usize) -> [std::ops::Range<usize>; 2] {
        [row.saturating_sub(self.side())..row, row + 1..self.layers.min(row + self.side() + 1)]
    }

    fn at(self, row: usize, column: usize) -> usize {
        row * self.width() + self.side() + column - row
    }

    /// LU in place, with the reciprocals of the pivots on the diagonal.
    fn factorise(self, entries: &mut [Complex64], least_pivot: f64) {
        for k in 0..self.layers {
            let pivot = entries[self.at(k, k)];
            let reciprocal = if pivot.norm() > least_pivot { pivot.finv() } else { Complex64::ZERO };
            entries[self.at(k, k)] = reciprocal;
            let [_, later] = self.around(k);
            for i in later.clone() {
                entries[self.at(i, k)] *= reciprocal;
                later.clone().for_each(|j| entries[self.at(i, j)] -= entries[self.at(i, k)] * entries[self.at(k, j)]);
            }
        }
    }

    #[inline(always)]
    fn solve(self, factors: &[Complex64], line: &mut [Complex64]) {
        for i in 0..self.layers {
            let [earlier, _] = self.around(i);
            line[self.layer(i)] =
                earlier.fold(line[self.layer(i)], |x, j| x - factors[self.at(i, j)] * line[self.layer(j)]);
        }
        for i in (0..self.layers).rev() {
            let [_, later] = self.around(i);
            let rest = later.rev().fold(line[self.layer(i)], |x, j| x - factors[self.at(i, j)] * line[self.layer(j)]);
            line[self.layer(i)] = rest * factors[self.at(i, i)];
        }
    }
}

pub struct Layered {
    comm: Comm,
    transform: Fourier,
    band: Band,
    /// The vertices of a layer.
    plane: f64,
    /// This rank's vertices that are the first of their layer, each with that layer.
    origins: Vec<(usize, usize)>,
    owned: usize,
    factors: Vec<Complex64>,
}

impl Layered {
    /// `None` unless the mesh is such a box. It needs a `factorise` before its first use. Collective.
    pub fn new(mesh: &Mesh) -> Option<Self> {
        let grid = mesh.grid.as_ref()?;
        let axis = grid.layering()?;
        let band = Band { layers: grid.vertex_counts()[axis] as usize, is_periodic: grid.periodic[axis] };
        let places = mesh.vertex_ids().into_iter().map(|id| grid.index_of(id)).enumerate();
        let origins = places.filter(|(_, index)| index.iter().sum::<u64>() == index[axis]);
        Some(Self {
            comm: mesh.comm,
            transform: Fourier::stacked(mesh, grid, axis),
            band,
            plane: (mesh.vertices.total() / band.layers as u64) as f64,
            origins: origins.map(|(vertex, index)| (vertex, index[axis] as usize)).collect(),
            owned: mesh.vertices.owned(),
            factors: Vec::new(),
        })
    }

    /// Probes an operator, and factorises it. Collective.
    pub fn factorise(&mut self, operator: &mut dyn FnMut(&[f64], &mut [f64])) {
        let (band, [mut impulses, mut response]) = (self.band, [0; 2].map(|_| vec![0.0; self.owned]));
        let is_near =
            |a: usize, b: usize| a.abs_diff(b) <= REACH || band.is_periodic && band.layers - a.abs_diff(b) <= REACH;
        self.factors.clear();
        for probe in (0..2 * STRIDE).filter(|&probe| (0..band.layers).any(|layer| band.probe(layer) == probe)) {
            // The inverse transform multiplies by the vertices of a layer, so the factors take that on.
            self.origins
                .iter()
                .for_each(|&(vertex, layer)| impulses[vertex] = self.plane * f64::from(band.probe(layer) == probe));
            operator(&impulses, &mut response);
            let lines = self.transform.transform_planes(&response);
            self.factors.resize(lines.len() * band.width(), Complex64::ZERO);
            let pairs =
                (0..band.layers).flat_map(|j| band.around(j).into_iter().flatten().chain([j]).map(move |i| (i, j)));
            let pairs: Vec<_> = pairs
                .filter(|&(i, j)| band.probe(band.layer(j)) == probe && is_near(band.layer(i), band.layer(j)))
                .collect();
            for (entries, line) in
                self.factors.chunks_exact_mut(band.layers * band.width()).zip(lines.chunks_exact(band.layers))
            {
                pairs.iter().for_each(|&(i, j)| entries[band.at(i, j)] = line[band.layer(i)]);
            }
        }
        let [largest] = self.comm.max([self.factors.iter().map(|entry| entry.re.abs()).fold(0.0, f64::max)]);
        self.factors
            .chunks_exact_mut(band.layers * band.width())
            .for_each(|entries| band.factorise(entries, NULL * largest));
    }

    /// Collective.
    pub fn solve(&mut self, r: &[f64], z: &mut [f64]) {
        let (band, factors) = (self.band, &self.factors);
        self.transform.filter_planes(r, z, |first, line| {
            let factors = &factors[first * band.width()..];
            // The usual case gets a copy of its own, with a constant band.
            match band.is_periodic {
                false => Band { is_periodic: false, ..band }.solve(factors, line),
                true => band.solve(factors, line),
            }
        });
    }
}
