//! The facet nodes whose velocity a boundary constrains, and the reactions that this takes.

use std::collections::BTreeMap;

use super::batch::Batch;
use super::boundary::{Side, Sides};
use super::dense::Table;
use super::element::Element;
use super::global::Layout;
use crate::Result;
use crate::case::{At, BoundaryKind};
use crate::fem::{CellMap, CornerBasis};
use crate::linear::SaddleMatrix;
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, dot, norm, sub};
use crate::physics::{Constraint, Contact, DirichletNode, FacetShare, ProblemData, SMOOTH_COSINE, settle_velocities};
use crate::simd::LANES;

/// An owned node under a constraint.
pub struct ConstrainedNode {
    pub node: usize,
    constraint: Constraint,
    /// The (index in `Sides::all`, place on that facet) of each facet that it lies on and that constrains it.
    pub contacts: Vec<(usize, usize)>,
    /// A cell, and the node's place among that cell's facet functions.
    seat: (usize, usize),
    /// Its momentum equations as assembled: the two blocks, and the right-hand side.
    rows: [Vec<f64>; 2],
    rhs: Vector,
    /// Their residual in the last solve: the integral of the stress T n times its function.
    pub reaction: Vector,
}

/// `ConstrainedNode::contacts` by node.
type Touching = BTreeMap<usize, Vec<(usize, usize)>>;

pub struct DirichletConditions {
    pub all: Vec<ConstrainedNode>,
    /// The given velocity of each.
    velocities: Vec<DirichletNode>,
    /// For each facet of `Sides::all` on a velocity boundary, the data at its quadrature points.
    given: Vec<Vec<Vector>>,
    /// For each of a facet's functions, the weights of those points in the L2 projection.
    projection: Vec<Vec<f64>>,
}

fn projection(element: &Element) -> Vec<Vec<f64>> {
    let (values, rule) = (&element.velocity.values[1], &element.facet_rule.0);
    let tests = Table::new(values.columns, values.rows, |i, q| rule[q].1 * values.get(q, i));
    let weights = tests.product(values).inverse().product(&tests);
    (0..weights.rows).map(|i| (0..weights.columns).map(|q| weights.get(i, q)).collect()).collect()
}

fn vector(values: &[f64], node: usize, dim: usize) -> Vector {
    std::array::from_fn(|c| if c < dim { values[node * dim + c] } else { 0.0 })
}

/// A slip facet's normal, weighted so that its sum around a vertex is exact on a circle.
fn weighted(side: &Side) -> Vector {
    side.normal.map(|n| n / dot(side.normal, side.normal))
}

/// Sets `system.local[0]` to the unit normal at the vertices of smooth slip walls, and to zero elsewhere. Collective.
fn spread_vertex_normals(touching: &Touching, sides: &Sides, system: &mut SaddleMatrix) {
    let (dim, mut normals) = (system.width(0), vec![0.0; system.span(0).len()]);
    for (node, contacts) in touching {
        let slips =
            || contacts.iter().map(|&(side, _)| &sides.all[side]).filter(|side| side.kind == BoundaryKind::Slip);
        let sum = slips().fold([0.0; 3], |sum, side| add_scaled(sum, 1.0, weighted(side)));
        let bends_little =
            |a: &Side| slips().all(|b| dot(a.normal, b.normal) > SMOOTH_COSINE * norm(a.normal) * norm(b.normal));
        if norm(sum) > 0.0 && slips().all(bends_little) {
            (0..dim).for_each(|c| normals[node * dim + c] = sum[c] / norm(sum));
        }
    }
    system.spread(0, &normals);
}

/// The normal of the wall that a facet approximates, at its function `k`. Between the vertices it is interpolated: with
/// the facet's own normal, the flow would have to turn a corner at each vertex.
fn wall_normal(element: &Element, layout: &Layout, side: &Side, k: usize, vertex_normals: &[f64]) -> Vector {
    let space = &element.velocity;
    let node = space.facets[space.on[1][side.facet][k]];
    let order = node.weights.iter().sum::<u8>();
    if node.support.count_ones() == 1 {
        return weighted(side);
    }
    let own = side.normal.map(|n| n / norm(side.normal));
    let at_corner = |a: usize| {
        let vertex = space.facets.iter().position(|other| other.support == 1 << a);
        let normal = vertex.map(|i| vector(vertex_normals, layout.node(0, side.cell, i), element.dim));
        normal.filter(|&normal| norm(normal) > 0.0).unwrap_or(own)
    };
    let corners = (0..4).filter(|&a| node.weights[a] > 0);
    if order == 0 {
        own
    } else {
        corners.fold([0.0; 3], |sum, a| add_scaled(sum, node.weights[a].into(), at_corner(a)))
    }
}

/// The normal at a facet's function `k` on a mesh with curved cells, which follows the wall by itself. It is `weighted`.
fn true_normal(mesh: &Mesh, element: &Element, side: &Side, k: usize) -> Vector {
    let (space, map) = (&element.velocity, CellMap::new(&mesh.geometry, side.cell));
    let point = map.at(space.places[space.on[1][side.facet][k]]);
    let inwards = CornerBasis::at(map.kind, &point).gradients[side.facet];
    inwards.map(|n| -n / (norm(inwards) * norm(side.normal)))
}

impl ConstrainedNode {
    fn velocity_contacts<'a>(&'a self, sides: &'a Sides) -> impl Iterator<Item = (usize, usize)> + 'a {
        self.contacts.iter().copied().filter(|&(side, _)| sides.all[side].kind == BoundaryKind::Velocity)
    }
}

impl DirichletConditions {
    /// Collective.
    pub fn new(
        mesh: &Mesh,
        element: &Element,
        layout: &Layout,
        sides: &Sides,
        data: &ProblemData,
        system: &mut SaddleMatrix,
    ) -> Self {
        let mut touching = Touching::new();
        for (index, side) in sides.all.iter().enumerate().filter(|(_, side)| side.kind <= BoundaryKind::Pressure) {
            for (k, node) in side.nodes(element, layout, 0).filter(|&(_, node)| node < system.maps[0].owned()) {
                touching.entry(node).or_default().push((index, k));
            }
        }
        spread_vertex_normals(&touching, sides, system);
        let constrained = |(node, contacts): (usize, Vec<(usize, usize)>)| {
            let on = || contacts.iter().map(|&(side, k)| (&sides.all[side], k));
            let normal = |side: &Side, k| match side.kind {
                _ if mesh.order > 1 => true_normal(mesh, element, side, k),
                BoundaryKind::Slip => wall_normal(element, layout, side, k, &system.local[0]),
                _ => side.normal,
            };
            let list: Vec<_> =
                on().map(|(side, k)| Contact { table: data.table(side.patch), normal: normal(side, k) }).collect();
            let constraint = Constraint::new(element.dim, &data.case.boundaries, &list)?;
            let (side, k) = on().next()?;
            let seat = (side.cell, element.velocity.on[1][side.facet][k]);
            let rows = system.blocks[0].each_ref().map(|block| vec![0.0; block.span(node).len()]);
            Some(ConstrainedNode { node, constraint, contacts, seat, rows, rhs: [0.0; 3], reaction: [0.0; 3] })
        };
        let dirichlet = |constrained: &ConstrainedNode| {
            let share = |(side, k): (usize, usize)| {
                let Side { patch, normal, .. } = sides.all[side];
                let flux = sides.all[side].fluxes[k];
                FacetShare { table: data.table(patch), normal, flux, given: [0.0; 3] }
            };
            let shares: Vec<_> = constrained.velocity_contacts(sides).map(share).collect();
            let table = constrained.constraint.table.filter(|&table| shares.iter().any(|share| share.table == table));
            DirichletNode { table, shares, ..DirichletNode::default() }
        };
        let all: Vec<ConstrainedNode> = touching.into_iter().filter_map(constrained).collect();
        let points = |side: &Side| if side.kind == BoundaryKind::Velocity { element.facet_rule.0.len() } else { 0 };
        Self {
            velocities: all.iter().map(dirichlet).collect(),
            all,
            given: sides.all.iter().map(|side| vec![[0.0; 3]; points(side)]).collect(),
            projection: projection(element),
        }
    }

    /// Projects the given velocities on each facet, and settles the nodes' values from that. Collective.
    pub fn set_values(
        &mut self,
        mesh: &Mesh,
        element: &Element,
        sides: &Sides,
        data: &ProblemData,
        time: At,
    ) -> Result<()> {
        let mut given = sides.all.iter().zip(&mut self.given).filter(|(_, values)| !values.is_empty());
        mesh.comm.agree(given.try_for_each(|(side, values)| {
            side.evaluate(mesh, element, time, values, |on, at| data.velocity(side.patch, side.cell, on, at))
        }))?;
        for (constrained, node) in self.all.iter().zip(&mut self.velocities) {
            for ((side, k), share) in constrained.velocity_contacts(sides).zip(&mut node.shares) {
                let terms = self.given[side].iter().zip(&self.projection[k]);
                share.given = terms.fold([0.0; 3], |sum, (&value, &weight)| add_scaled(sum, weight, value));
            }
        }
        settle_velocities(data, &mut self.velocities, time)?;
        if data.is_closed() {
            self.remove_net_flow(mesh, data);
        }
        Ok(())
    }

    /// Takes the net flow through a closed boundary from its nodes, in proportion to their own flow. Boundaries with a
    /// given flow rate are spared, unless no others have any. Collective.
    fn remove_net_flow(&mut self, mesh: &Mesh, data: &ProblemData) {
        let flux = |node: &DirichletNode| {
            let shares = node.shares.iter().filter(|share| norm(share.flux) > 1e-12 * norm(share.normal));
            shares.fold([0.0; 3], |sum, share| add_scaled(sum, 1.0, share.flux))
        };
        let flow = |node: &DirichletNode| dot(flux(node), node.value);
        let is_plain =
            |node: &DirichletNode| node.table.is_some_and(|table| data.case.boundaries[table].inflow.is_none());
        let sums = self.velocities.iter().fold([0.0; 3], |sums, node| {
            add_scaled(sums, flow(node), [1.0, flow(node).signum(), flow(node).signum() * f64::from(is_plain(node))])
        });
        let [net, all, plain] = mesh.comm.sum(sums);
        let spares = plain > 1e-3 * all;
        for node in self.velocities.iter_mut().filter(|node| flow(node) != 0.0 && (is_plain(node) || !spares)) {
            let excess = net / if spares { plain } else { all } * flow(node).abs() / norm(flux(node)).powi(2);
            node.value = add_scaled(node.value, -excess, flux(node));
        }
    }

    /// Makes the owned velocities obey the constraints, at a share `theta` of the way from the present state.
    pub fn impose(&self, element: &Element, batches: &[Batch], theta: f64, x: &mut [f64]) {
        for (constrained, dirichlet) in self.all.iter().zip(&self.velocities) {
            let (dim, (cell, i)) = (element.dim, constrained.seat);
            let free = constrained.constraint.project(vector(x, constrained.node, dim));
            for c in 0..dim {
                let now = batches[cell / LANES].now[element.span(1, c).start + i].0[cell % LANES];
                let given = if constrained.constraint.table.is_some() {
                    theta * dirichlet.value[c] + (1.0 - theta) * now
                } else {
                    0.0
                };
                x[constrained.node * dim + c] = free[c] + given;
            }
        }
    }

    /// Keeps the free part of each node's equations. The rest says that its constrained part stays zero, as a correction's
    /// does; the caller passes the residual through `release`.
    pub fn constrain(&mut self, system: &mut SaddleMatrix, rhs: &[f64]) {
        let dim = system.width(0);
        for constrained in &mut self.all {
            let (node, free) = (constrained.node, constrained.constraint.free);
            let stiffness =
                system.blocks[0][0].block(node, node as u32).iter().step_by(dim + 1).map(|a| a.abs()).sum::<f64>();
            constrained.rhs = vector(rhs, node, dim);
            for (matrix, saved) in system.blocks[0].iter_mut().zip(&mut constrained.rows) {
                let (span, width) = (matrix.span(node), matrix.shape[1]);
                saved.copy_from_slice(&matrix.values[span.clone()]);
                if free == [[0.0; 3]; 3] {
                    matrix.values[span].fill(0.0);
                    continue;
                }
                for (block, old) in
                    matrix.values[span].chunks_exact_mut(dim * width).zip(saved.chunks_exact(dim * width))
                {
                    for (k, entry) in block.iter_mut().enumerate() {
                        *entry = (0..dim).map(|r| free[k / width][r] * old[r * width + k % width]).sum();
                    }
                }
            }
            for (k, entry) in system.blocks[0][0].block_mut(node, node as u32).iter_mut().enumerate() {
                *entry += stiffness / dim as f64 * (f64::from(k / dim == k % dim) - free[k / dim][k % dim]);
            }
        }
    }

    /// The constrained nodes, each with the projector on its free directions.
    pub fn projectors(&self) -> Vec<(usize, [Vector; 3])> {
        self.all.iter().map(|constrained| (constrained.node, constrained.constraint.free)).collect()
    }

    /// Drops the constrained part of a vector of momentum equations.
    pub fn release(&self, dim: usize, rows: &mut [f64]) {
        for constrained in &self.all {
            let free = constrained.constraint.project(vector(rows, constrained.node, dim));
            rows[constrained.node * dim..][..dim].copy_from_slice(&free[..dim]);
        }
    }

    /// Finds the reactions to the solution in `system.local`, and returns this rank's share of their power.
    pub fn react(&mut self, system: &SaddleMatrix) -> f64 {
        let (dim, mut power) = (system.width(0), 0.0);
        for constrained in &mut self.all {
            let mut residual = constrained.rhs.map(|b| -b);
            for (field, width) in [(0, dim), (1, 1)] {
                let columns = system.blocks[0][field].pattern.row(constrained.node);
                for (&column, block) in columns.iter().zip(constrained.rows[field].chunks_exact(dim * width)) {
                    let x = &system.local[field][column as usize * width..];
                    block.iter().enumerate().for_each(|(k, entry)| residual[k / width] += entry * x[k % width]);
                }
            }
            constrained.reaction = sub(residual, constrained.constraint.project(residual));
            power += dot(constrained.reaction, vector(&system.local[0], constrained.node, dim));
        }
        power
    }
}
