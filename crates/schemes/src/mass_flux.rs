//! A flow as the volume that passes along each edge and through the boundary, which sums to zero at every vertex.

use std::collections::BTreeMap;

use super::edges::{Edges, VertexValues};
use crate::fem::{CellMap, Rules, linear_basis};
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, dot, norm};
use crate::physics::ProblemData;
use crate::simd::{LANES, Lanes};

/// The share of one patch that belongs to an owned vertex.
#[derive(Clone, Copy, Debug)]
pub struct Opening {
    pub vertex: usize,
    pub patch: usize,
    /// The integrals over it of phi_i, and of phi_i u.n.
    pub area: f64,
    pub outflow: f64,
}

/// Where a scalar's gradient is one-sided, and so says nothing of its curvature.
pub struct Walls {
    /// 1 at the local vertices that lie on walls and slip walls alone.
    pub at: VertexValues,
    /// For each slice, whether one of its edges has just one end on a wall.
    pub is_near: Vec<bool>,
}

impl Walls {
    /// Collective.
    fn find(problem: &ProblemData, mesh: &Mesh, edges: &Edges, openings: &[Opening]) -> Self {
        let mut at = edges.zeros();
        for around in openings.chunk_by(|a, b| a.vertex == b.vertex) {
            at[around[0].vertex] = f64::from(around.iter().all(|part| problem.condition(part.patch).kind.is_wall()));
        }
        mesh.vertices.halo(1).update_each([&mut at], 1);
        let mut is_near = vec![false; edges.owned.div_ceil(LANES)];
        for vertex in 0..edges.owned {
            is_near[vertex / LANES] |= edges.around(vertex).any(|(other, ..)| at[other] != at[vertex]);
        }
        Self { at, is_near }
    }
}

pub struct MassFlux<'a> {
    mesh: &'a Mesh,
    pub edges: Edges,
    /// From the vertex of a row to its neighbour, in the slots of `edges`.
    pub along: Vec<Lanes>,
    /// Sorted by vertex and patch.
    pub openings: Vec<Opening>,
    pub walls: Walls,
    /// By simplex and pair of its corners, the slot of that edge if its first end is owned. Made on first use.
    slots: Vec<[[u32; 4]; 4]>,
}

const NO_SLOT: u32 = u32::MAX;

impl<'a> MassFlux<'a> {
    /// That of a fluid at rest. Collective.
    pub fn new(problem: &ProblemData, mesh: &'a Mesh, edges: Edges) -> Self {
        let (geometry, rules, mut areas) = (&mesh.geometry, Rules::facets(3), BTreeMap::new());
        for (cell, facet, patch) in geometry.boundary_facets(geometry.cells.len()) {
            let map = CellMap::new(geometry, cell);
            for &(s, weight) in rules.of(map.kind) {
                let on = map.on_facet(facet, s);
                let phi = linear_basis(map.kind, on.xi).0;
                for (a, vertex) in geometry.cell_vertices(cell).map(|vertex| vertex as usize).enumerate() {
                    if vertex < edges.owned && map.kind.facets()[facet].contains(&a) {
                        *areas.entry((vertex, patch)).or_insert(0.0) += weight * phi[a] * norm(on.normal);
                    }
                }
            }
        }
        let opening = |((vertex, patch), area)| Opening { vertex, patch, area, outflow: 0.0 };
        let openings: Vec<_> = areas.into_iter().map(opening).collect();
        let (along, walls) = (vec![Lanes::ZERO; edges.slots()], Walls::find(problem, mesh, &edges, &openings));
        Self { mesh, edges, along, openings, walls, slots: Vec::new() }
    }

    /// Readies it for sums over the cells of a mesh of simplices.
    pub fn clear(&mut self) {
        let (geometry, edges) = (&self.mesh.geometry, &self.edges);
        self.along.fill(Lanes::ZERO);
        self.openings.iter_mut().for_each(|opening| opening.outflow = 0.0);
        let slots_of = |cell: usize| {
            let (mut slots, vertices) = ([[NO_SLOT; 4]; 4], geometry.cell_vertices(cell).map(|vertex| vertex as usize));
            for (a, vertex) in vertices.clone().enumerate().filter(|&(_, vertex)| vertex < edges.owned) {
                for (other, slot, _) in edges.around(vertex) {
                    vertices.clone().position(|corner| corner == other).inspect(|&b| slots[a][b] = slot as u32);
                }
            }
            slots
        };
        self.slots.extend((self.slots.len()..geometry.cells.len()).map(slots_of));
    }

    /// Adds `flux(a, b)`, which must be skew, to the edge from each corner a of a simplex to each other b.
    pub fn add_between_corners(&mut self, cell: usize, flux: impl Fn(usize, usize) -> f64) {
        for (a, vertex) in self.mesh.geometry.cell_vertices(cell).enumerate() {
            for (b, &slot) in self.slots[cell][a].iter().enumerate().filter(|(_, slot)| **slot != NO_SLOT) {
                self.along[slot as usize].0[vertex as usize % LANES] += flux(a, b);
            }
        }
    }

    /// Adds the flow within a simplex, from the integral of each corner's function times the velocity in reference
    /// coordinates. From corner a to b it is the integral of u . (phi_a grad phi_b - phi_b grad phi_a).
    pub fn add_cell(&mut self, cell: usize, moments: [Vector; 4]) {
        let slopes = linear_basis(self.mesh.geometry.cells[cell].kind(), [0.0; 3]).1;
        self.add_between_corners(cell, |a, b| dot(moments[a], slopes[b]) - dot(moments[b], slopes[a]));
    }

    /// Adds to the outflow of a local vertex through a patch. That of a ghost is left to its owner.
    pub fn add_outflow(&mut self, vertex: usize, patch: usize, outflow: f64) {
        if let Ok(at) = self.openings.binary_search_by_key(&(vertex, patch), |opening| (opening.vertex, opening.patch))
        {
            self.openings[at].outflow += outflow;
        }
    }
}
