//! What the scheme gives transported scalars, and takes from them.
//!
//! The continuity equations (3.22) and (3.23), tested with a vertex's linear function, sum to the integral of u . grad phi less
//! the flow through the boundary. So that integral is the mass flux which the scheme conserves.

use std::array::from_fn;

use super::HybridScheme;
use super::batch::{Batch, cells_of};
use super::element::{Element, pairs_of};
use super::local::Scratch;
use crate::MassFlux;
use crate::case::BoundaryKind;
use crate::fem::barycentric;
use crate::mesh::vector::sub;
use crate::simd::{LANES, Lanes};

/// By corner and reference axis, the integral of the corner's function times the velocity along that axis.
fn corner_moments(element: &Element, batch: &Batch, scratch: &mut Scratch) -> [[Lanes; 3]; 4] {
    let (dim, frame, mut moments) = (element.dim, &batch.shape.frame, [[Lanes::ZERO; 3]; 4]);
    if let (Some(curved), Some(points)) = (&batch.shape.curved, &element.curved) {
        curved.set_reference_speeds(&points.points.values, &batch.now, dim, &mut scratch.gradients);
        for (q, point) in points.in_cell.iter().enumerate() {
            let weights = barycentric(point.xi).map(|lambda| lambda * point.weight);
            pairs_of(dim + 1, dim)
                .for_each(|(corner, a)| moments[corner][a] += scratch.gradients[a][q] * weights[corner]);
        }
        return moments;
    }
    for c in 0..dim {
        let integrals = element.corner_moments.times(&batch.now[element.span(0, c)], &mut scratch.output);
        pairs_of(dim + 1, dim)
            .for_each(|(corner, a)| moments[corner][a] += integrals[corner] * frame.inverse[a][c] * frame.volume);
    }
    moments
}

impl HybridScheme<'_> {
    pub(super) fn find_mass_flux(&mut self, flux: &mut MassFlux) {
        let (geometry, element) = (&self.mesh.geometry, &self.cells.element);
        flux.clear();
        for (index, batch) in self.cells.batches.iter().enumerate() {
            let moments = corner_moments(element, batch, &mut self.cells.workers[0].scratch);
            for (l, cell) in (index * LANES..geometry.cells.len()).take(LANES).enumerate() {
                flux.add_cell(cell, moments.map(|moment| moment.map(|along| along.0[l])));
            }
        }
        for side in self.sides.all.iter().filter(|side| side.kind != BoundaryKind::Wall) {
            let (state, mut outflows) = (&self.cells.batches[side.cell / LANES].now, [0.0; 4]);
            for (j, &node) in element.pressure.on[1][side.facet].iter().enumerate() {
                let (outflow, shares) =
                    (self.sides.outflow(side, element, state, j), barycentric(element.pressure.places[node]));
                outflows = from_fn(|a| outflows[a] + shares[a] * outflow);
            }
            if side.kind == BoundaryKind::Slip {
                // What leaves a slip facet at one corner enters it at the others.
                let along = |a: usize, b: usize| f64::from(a != side.facet && b != side.facet) / element.dim as f64;
                flux.add_between_corners(side.cell, |a, b| along(a, b) * (outflows[a] - outflows[b]));
            } else {
                let corners =
                    geometry.cell_vertices(side.cell).zip(outflows).enumerate().filter(|&(a, _)| a != side.facet);
                corners.for_each(|(_, (vertex, outflow))| flux.add_outflow(vertex as usize, side.patch, outflow));
            }
        }
    }

    /// Brings the buoyancy in the cells' loads up to date.
    pub(super) fn load_buoyancy(&mut self) {
        let ([wanted, loaded], geometry) = (&mut self.buoyancy, &self.mesh.geometry);
        loaded.resize(wanted.len(), [0.0; 3]);
        let change = |vertex: u32, c: usize| wanted[vertex as usize][c] - loaded[vertex as usize][c];
        self.cells.sweep(|element, layout, index, batch, _, _| {
            let (cells, n) = (cells_of(index, layout.cells), element.mass.rows);
            for (a, c) in pairs_of(element.dim + 1, element.dim) {
                let at =
                    |corner: usize, c: usize| {
                        Lanes(cells.map(|cell| {
                            change(geometry.point_vertex[geometry.cells[cell].corners[corner] as usize], c)
                        }))
                    };
                let mut force = at(a, c);
                if element.order == 1 {
                    // The pressure is linear, so the force gives up its gradient of a parabola. Its integrals along the edges stay.
                    force = (0..=element.dim).fold(Lanes::ZERO, |sum, b| {
                        let offsets = cells.map(|cell| geometry.corners(cell)).map(|x| sub(x[b], x[a]));
                        let rise = (0..element.dim).fold(Lanes::ZERO, |rise, e| {
                            rise + (at(a, e) + at(b, e)) * Lanes(offsets.map(|x| 0.5 * x[e]))
                        });
                        sum + rise * batch.shape.normal[b][c] * -1.0 / batch.shape.frame.volume
                    });
                }
                for (i, load) in batch.load[element.span(0, c)].iter_mut().enumerate() {
                    let straight = || batch.shape.volume * element.corner_moments.get(a, i);
                    *load += force
                        * batch.shape.curved.as_ref().map_or_else(straight, |curved| curved.corner_moments[a * n + i]);
                }
            }
        });
        loaded.copy_from_slice(wanted);
    }
}
