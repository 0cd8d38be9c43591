//! The pressure on a wall, from the force on it.
//!
//! With continuous facets of a low order, the continuity equations leave a coarse cell little freedom. The penalty then holds
//! its velocity at the wall against the pressure, and the two are large and opposite. Their sum, the normal load, is accurate.
//! So the facets' pressure moves towards the linear field that has that load, by at most a few times what it misses of it. A
//! pressure that is right stays as it is.

use super::HybridScheme;
use super::boundary::Side;
use crate::case::BoundaryKind;
use crate::fem::barycentric;
use crate::mesh::vector::{add_scaled, dot, norm};
use crate::parallel::Halo;
use crate::physics::SMOOTH_COSINE;
use crate::simd::LANES;

/// How far the pressure may move, over the mean error of its load.
const REACH: f64 = 3.0;

/// Values at the local facet nodes. The velocity and the pressure have the same ones.
pub struct WallPressure {
    halo: Halo,
    /// The normal load on a node that the facets' pressure does not explain.
    excess: Vec<f64>,
    /// At a vertex, the pressure that gives its load, and the excess of that load per area.
    vertices: Vec<[f64; 2]>,
    changes: Vec<f64>,
}

impl HybridScheme<'_> {
    /// `None` if nothing reads the pressure on a wall, or the facets' own is as good.
    pub(super) fn wall_pressure(&self) -> Option<WallPressure> {
        let (spec, monitor, nodes) = (self.spec, &self.case.monitor, self.system.maps[0].local());
        let is_read = monitor.points().next().is_some() || self.case.needs_forces();
        let is_low = spec.continuous_facets && spec.facet_order <= 2 && spec.facet_pressure_order == spec.facet_order;
        (is_read && is_low && self.data.has_friction()).then(|| WallPressure {
            halo: self.system.maps[0].halo(2),
            excess: vec![0.0; nodes],
            vertices: vec![[0.0; 2]; nodes],
            changes: vec![0.0; nodes],
        })
    }

    /// Corrects the facets' pressure in `middle`, which after a step only probes read. Collective.
    pub(super) fn correct_wall_pressure(&mut self) {
        let Some(mut work) = self.wall_pressure.take() else { return };
        self.find_excess(&mut work);
        self.find_vertex_pressures(&mut work);
        let (element, layout, dim) = (&self.cells.element, &self.cells.layout, self.mesh.dim);
        for (node, side, k) in self.wall_nodes().map(|(node, contacts)| (node, contacts[0].0, contacts[0].1)) {
            let (side, mut sums) = (&self.sides.all[side], [0.0; 2]);
            for (corner, _, vertex) in self.corners(side) {
                sums = [0, 1].map(|part| sums[part] + self.share(side, k, corner) * work.vertices[vertex][part]);
            }
            let own = side.coefficient(element, &self.cells.batches[side.cell / LANES].middle, dim, k);
            work.changes[node] = (sums[0] - own).max(-REACH * sums[1]).min(REACH * sums[1]);
        }
        work.halo.update(&mut work.changes, 1);
        for cell in 0..layout.cells {
            let pressures = &mut self.cells.batches[cell / LANES].middle[element.span(1, dim)];
            pressures
                .iter_mut()
                .enumerate()
                .for_each(|(i, p)| p.0[cell % LANES] += work.changes[layout.node(0, cell, i)]);
        }
        self.wall_pressure = Some(work);
    }

    /// The owned nodes inside a smooth wall, with their contacts.
    fn wall_nodes(&self) -> impl Iterator<Item = (usize, &[(usize, usize)])> {
        let is_inside = |contacts: &[(usize, usize)]| {
            let mut sides = contacts.iter().map(|&(side, _)| &self.sides.all[side]);
            let first = self.sides.all[contacts[0].0].normal;
            sides.all(|side| {
                side.kind == BoundaryKind::Wall
                    && dot(side.normal, first) > SMOOTH_COSINE * norm(side.normal) * norm(first)
            })
        };
        self.dirichlet
            .all
            .iter()
            .map(|node| (node.node, &node.contacts[..]))
            .filter(move |(_, contacts)| is_inside(contacts))
    }

    /// The value of the linear function of a cell's corner at one of a facet's functions.
    fn share(&self, side: &Side, k: usize, corner: usize) -> f64 {
        let space = &self.cells.element.velocity;
        barycentric(space.places[space.on[1][side.facet][k]])[corner]
    }

    /// The corners of the cell that lie on a facet, each with its place among the facet's functions and its local node.
    fn corners(&self, side: &Side) -> impl Iterator<Item = (usize, usize, usize)> {
        let nodes = side.nodes(&self.cells.element, &self.cells.layout, 0);
        nodes.filter_map(move |(k, node)| Some(((0..4).find(|&corner| self.share(side, k, corner) == 1.0)?, k, node)))
    }

    fn find_excess(&self, work: &mut WallPressure) {
        let element = &self.cells.element;
        for (node, contacts) in self.wall_nodes() {
            let reaction = self.dirichlet.all[self.dirichlet.all.partition_point(|other| other.node < node)].reaction;
            let (mut load, mut normal) = (reaction.map(|reaction| -reaction), [0.0; 3]);
            for (side, k) in contacts.iter().map(|&(side, k)| (&self.sides.all[side], k)) {
                let (state, count) = (&self.cells.batches[side.cell / LANES].middle, side.fluxes.len());
                for j in 0..count {
                    load = add_scaled(
                        load,
                        -side.coefficient(element, state, element.dim, j),
                        side.couplings[k * count + j],
                    );
                }
                normal = add_scaled(normal, 1.0, side.normal);
            }
            work.excess[node] = dot(load, normal) / norm(normal);
        }
        work.halo.update(&mut work.excess, 1);
    }

    fn find_vertex_pressures(&self, work: &mut WallPressure) {
        let (element, layout) = (&self.cells.element, &self.cells.layout);
        // Until a vertex is known to lie inside a wall, it keeps its pressure and lets none move.
        for side in self.sides.all.iter().filter(|side| side.kind == BoundaryKind::Wall) {
            let state = &self.cells.batches[side.cell / LANES].middle;
            side.nodes(element, layout, 0)
                .for_each(|(k, node)| work.vertices[node] = [side.coefficient(element, state, element.dim, k), 0.0]);
        }
        for (node, contacts) in self.wall_nodes() {
            let [mut area, mut excess, mut bulge] = [0.0; 3];
            for (side, k) in contacts.iter().map(|&(side, k)| (&self.sides.all[side], k)) {
                let Some(corner) = (0..4).find(|&corner| self.share(side, k, corner) == 1.0) else { break };
                let (state, count) = (&self.cells.batches[side.cell / LANES].middle, side.fluxes.len());
                let pressure = |j: usize| side.coefficient(element, state, element.dim, j);
                area += norm(side.normal) * self.sides.reference_area / element.dim as f64;
                for (j, other) in side.nodes(element, layout, 0) {
                    // In 3D an edge's node lies on two facets.
                    let repeats = if other == node { contacts.len() } else { element.dim - 1 };
                    excess += self.share(side, j, corner) * work.excess[other] / repeats as f64;
                }
                for j in 0..count {
                    let linear: f64 = self.corners(side).map(|(a, l, _)| self.share(side, j, a) * pressure(l)).sum();
                    let weight: f64 = (0..count)
                        .map(|i| self.share(side, i, corner) * dot(side.couplings[i * count + j], side.normal))
                        .sum();
                    bulge += (pressure(j) - linear) * weight / norm(side.normal);
                }
            }
            if area > 0.0 {
                work.vertices[node] = [work.vertices[node][0] + (excess + bulge) / area, excess.abs() / area];
            }
        }
        work.halo.update(work.vertices.as_flattened_mut(), 2);
    }
}
