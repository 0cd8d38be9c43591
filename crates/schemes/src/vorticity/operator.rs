//! The discrete operator of (3.3): constant matrices, and the terms that follow the velocity, which are applied
//! cell by cell and edge by edge without a matrix.

use std::array::from_fn;

use super::batches::{Batches, Block, Cells};
use super::domain::Factors;
use super::edges::{self, Edge};
use super::forms::{Velocity, inner};
use super::space::{Space, Triangle};
use crate::case::{Mass, Vorticity};
use crate::mesh::{Adjacency, Mesh};
use crate::simd::{Index, LANES, Lanes, Sliced};

/// Nitsche's penalty, over the least height of the cell. It is large enough for a cell with two wall facets.
const PENALTY: f64 = 6.0;

/// What the operator of a step depends on.
#[derive(Clone, Copy, Debug)]
pub struct Coefficients<'a> {
    /// The advecting velocity.
    pub velocity: Velocity<'a>,
    pub nu: f64,
    /// U0
    pub reference: f64,
}

impl Coefficients<'_> {
    /// factor / U0, or zero while nothing moves.
    pub fn per_speed(&self, factor: f64) -> f64 {
        if self.reference > 0.0 { factor / self.reference } else { 0.0 }
    }
}

/// An entry of the viscous term (grad w, grad v) of (3.3), with Nitsche's terms for w = 0 on the walls.
///
/// A wall without shear stress has no vorticity. Imposed weakly, that condition fades with the viscosity.
fn viscous_entry(mesh: &Mesh, cell: usize, triangle: &Triangle, a: usize, b: usize) -> f64 {
    let wall = |facet: usize| {
        let flux = |on: usize, of: usize| if on == facet { 0.0 } else { triangle.normal_derivative(facet, of) };
        let penalty = if a == b && a != facet { PENALTY * triangle.diameter() / (2.0 * triangle.area) } else { 0.0 };
        0.5 * triangle.length(facet) * (penalty - flux(a, b) - flux(b, a))
    };
    let walls = (0..3).filter(|&facet| mesh.geometry.cells[cell].patch(facet).is_some());
    triangle.area * triangle.metric(a, b) + walls.map(wall).sum::<f64>()
}

/// An entry of the mass matrix m(w, v) in the inertia of (3.3).
fn inertia_entry(
    mass: Mass,
    consistent: impl Fn(&Triangle, usize, usize) -> f64,
    triangle: &Triangle,
    a: usize,
    b: usize,
) -> f64 {
    match mass {
        Mass::Consistent => consistent(triangle, a, b),
        Mass::Lumped if a == b => triangle.area / 3.0,
        Mass::Lumped => 0.0,
    }
}

/// The columns and values that an edge adds to a row of the crosswind penalty h_F^2 ([[dw/dn]], [[dv/dn]])_F of (6.7).
fn crosswind_penalty(linear: &Space, edge: Edge, row: usize) -> [(u32, f64); 4] {
    let (vertices, (length, jump)) = (edge.vertices(linear), edge.jump(linear.mesh));
    let own: f64 = (0..4).filter(|&k| vertices[k] as usize == row).map(|k| jump[k]).sum();
    from_fn(|k| (vertices[k], length.powi(3) * own * jump[k]))
}

/// The mass matrix, the viscous matrix and the crosswind penalty of (6.7), as the terms of one matrix.
fn constant_terms(linear: &Space, edges: &[Edge], mass: Mass, factors: Factors) -> Sliced<3> {
    let (mesh, owned, consistent) = (linear.mesh, linear.map.owned(), linear.mass_entry(linear));
    // The streamline term needs the room when the matrix is assembled.
    let edges = if factors.crosswind > 0.0 || factors.streamline > 0.0 { edges } else { &[] };
    let around = Adjacency::inverse(owned, edges.len(), |edge| edges[edge].vertices(linear));
    Sliced::new(owned, mesh.grid.is_some(), &mut |row, entries| {
        linear.push_row(linear, row, entries, |cell, triangle, a, b| {
            [inertia_entry(mass, &consistent, triangle, a, b), viscous_entry(mesh, cell, triangle, a, b), 0.0]
        });
        for edge in around.row(row).chunk_by(u32::eq).map(|run| edges[run[0] as usize]) {
            entries.extend(crosswind_penalty(linear, edge, row).map(|(column, value)| (column, [0.0, 0.0, value])));
        }
    })
}

pub struct Operator {
    pub factors: Factors,
    pub batches: Batches,
    pub viscous: Sliced,
    /// The lumped mass of each owned vertex.
    pub lumped: Vec<f64>,
}

impl Operator {
    /// Returns the operator, and for an `implicit` time scheme the terms of its constant matrix.
    pub fn new(linear: &Space, stream: &Space, spec: &Vorticity, implicit: bool) -> (Self, Option<Sliced<3>>) {
        let (factors, edges) = (Factors::new(spec), edges::find(linear));
        let viscous = linear.matrix(linear, |cell, triangle, a, b| viscous_entry(linear.mesh, cell, triangle, a, b));
        let shocks = spec.stabilization == crate::case::Stabilization::ShockCapturing;
        let batches = Batches::new(linear, stream, &edges, &viscous, shocks);
        let constant = implicit.then(|| constant_terms(linear, &edges, spec.mass, factors));
        (Self { factors, batches, viscous, lumped: linear.integrals() }, constant)
    }

    /// The convection and the artificial viscosity of a batch of cells, on the corner values `x`.
    #[inline(always)]
    fn on_cells<const P2: bool>(&self, block: &Block, cells: &Cells, now: &Coefficients, x: [Lanes; 3]) -> [Lanes; 3] {
        let (shape, velocity) = (block.shape(cells), block.velocity::<P2>(cells, now.velocity));
        let gradient = shape.gradient(x);
        let mut result = shape.convection(&velocity, gradient);
        if self.factors.artificial_viscosity > 0.0 {
            let (weight, basis) = (shape.artificial_viscosity(&velocity, now.reference), shape.basis());
            for a in 0..3 {
                result[a] += inner(gradient, basis[a]) * weight * now.per_speed(self.factors.artificial_viscosity);
            }
        }
        result
    }

    /// Adds the terms that follow the velocity, on the local vector `x`, to the owned vector `y`.
    pub fn add_convection_and_stabilization<const P2: bool>(&self, now: &Coefficients, x: &[f64], y: &mut [f64]) {
        let streamline = now.per_speed(self.factors.streamline);
        self.batches.sweep(
            y,
            #[inline(always)]
            |block, target| {
                for cells in &block.cells {
                    let result = self.on_cells::<P2>(block, cells, now, block.at_corners(cells, x));
                    for a in 0..3 {
                        target.add(&block.indices, cells.corners[a], result[a]);
                    }
                }
                for edges in if streamline > 0.0 { &block.edges[..] } else { &[] } {
                    let result =
                        block.streamline::<P2>(edges, now.velocity, streamline).apply(block.at_vertices(edges, x));
                    for k in 0..4 {
                        target.add(&block.indices, edges.vertices[k], result[k]);
                    }
                }
                []
            },
        );
    }

    /// Adds the same terms to the `values` of a matrix with the given pattern.
    pub fn assemble_convection_and_stabilization<const P2: bool>(
        &self,
        now: &Coefficients,
        pattern: &Adjacency,
        values: &mut [f64],
    ) {
        let streamline = now.per_speed(self.factors.streamline);
        for block in &self.batches.blocks {
            let rows = self.batches.vertices_of(block);
            let mut add = |nodes: &[Index], trial: usize, column: &[Lanes]| {
                let columns = block.indices.places(nodes[trial]);
                for (&node, entries) in nodes.iter().zip(column) {
                    let places = block.indices.places(node);
                    for lane in (0..LANES).filter(|&lane| rows.contains(&(places[lane] as usize))) {
                        values[pattern.position(places[lane] as usize, columns[lane])] += entries.0[lane];
                    }
                }
            };
            for cells in &block.cells {
                (0..3).for_each(|b| add(&cells.corners, b, &self.on_cells::<P2>(block, cells, now, unit(b))));
            }
            for edges in block.edges.iter().filter(|_| streamline > 0.0) {
                let form = block.streamline::<P2>(edges, now.velocity, streamline);
                (0..4).for_each(|k| add(&edges.vertices, k, &form.apply(unit(k))));
            }
        }
    }
}

fn unit<const N: usize>(k: usize) -> [Lanes; N] {
    from_fn(|other| Lanes::splat(f64::from(other == k)))
}
