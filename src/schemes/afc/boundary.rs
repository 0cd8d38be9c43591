//! The owned vertices on the boundary: their constraints, their data, and the forces on them.

use std::collections::BTreeMap;

use super::field::update;
use crate::Result;
use crate::case::{At, BoundaryKind, eval_vector};
use crate::fem::{CellMap, FacetPoint, Mapped, Rules};
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, dot, norm, sub};
use crate::schemes::drive::at_point;
use crate::schemes::{Constraint, Contact, Drive, Solution};

#[derive(Clone, Debug, Default)]
pub struct BoundaryNode {
    pub vertex: usize,
    /// The integral of phi_i n over the boundary, and over its `outflow` part.
    pub normal: Vector,
    pub outflow_normal: Vector,
    pub constraint: Option<Constraint>,
    patches: Vec<usize>,
    /// The prescribed velocity, and the integral of phi_i times the prescribed traction.
    pub velocity: Vector,
    pub traction: Vector,
    /// The integral of phi_i T n that balances the momentum equation.
    pub reaction: Vector,
}

pub struct Boundary<'a> {
    mesh: &'a Mesh,
    /// Sorted by vertex.
    pub nodes: Vec<BoundaryNode>,
    /// The (cell, facet, patch) of all local boundary facets.
    facets: Vec<(usize, usize, usize)>,
    rules: Rules,
}

/// A quadrature point of a facet, seen from one of the facet's owned corners.
struct Visit<'a> {
    map: &'a CellMap,
    on: &'a FacetPoint,
    at: &'a Mapped,
    vertex: usize,
    /// The quadrature weight times the corner's basis function.
    weight: f64,
}

fn integrate(
    mesh: &Mesh,
    rules: &Rules,
    cell: usize,
    facet: usize,
    mut visit: impl FnMut(Visit) -> Result<()>,
) -> Result<()> {
    let (geometry, map) = (&mesh.geometry, CellMap::new(&mesh.geometry, cell));
    for &(s, weight) in rules.of(map.kind) {
        let on = map.on_facet(facet, s);
        let at = map.at(on.xi);
        for &corner in map.kind.facets()[facet] {
            let vertex = geometry.point_vertex[geometry.cells[cell].corners[corner] as usize] as usize;
            if vertex < mesh.vertices.owned() {
                visit(Visit { map: &map, on: &on, at: &at, vertex, weight: weight * at.values[corner] })?;
            }
        }
    }
    Ok(())
}

fn place_of(nodes: &[BoundaryNode], vertex: usize) -> usize {
    nodes.partition_point(|node| node.vertex < vertex)
}

impl<'a> Boundary<'a> {
    pub fn new(mesh: &'a Mesh, drive: &Drive) -> Result<Self> {
        let (facets, rules): (Vec<_>, _) =
            (mesh.geometry.boundary_facets(mesh.geometry.cells.len()).collect(), Rules::facets(3));
        let mut touching = BTreeMap::<usize, BTreeMap<usize, (usize, Vector)>>::new();
        for (number, &(cell, facet, patch)) in facets.iter().enumerate() {
            integrate(mesh, &rules, cell, facet, |visit| {
                let (_, normal) = touching.entry(visit.vertex).or_default().entry(number).or_insert((patch, [0.0; 3]));
                *normal = add_scaled(*normal, visit.weight, visit.on.normal);
                Ok(())
            })?;
        }
        let node = |(vertex, facets): (usize, BTreeMap<usize, (usize, Vector)>)| {
            let contacts: Vec<_> =
                facets.values().map(|&(patch, normal)| Contact { table: drive.table(patch), normal }).collect();
            let total = |outflow_only: bool| {
                let counts = |contact: &&Contact| {
                    !outflow_only || drive.case.boundaries[contact.table].kind == BoundaryKind::Outflow
                };
                contacts.iter().filter(counts).fold([0.0; 3], |sum, contact| add_scaled(sum, 1.0, contact.normal))
            };
            BoundaryNode {
                vertex,
                normal: total(false),
                outflow_normal: total(true),
                constraint: Constraint::new(mesh.dim, &drive.case.boundaries, &contacts),
                patches: facets.values().map(|&(patch, _)| patch).collect(),
                ..BoundaryNode::default()
            }
        };
        Ok(Self { mesh, nodes: touching.into_iter().map(node).collect(), facets, rules })
    }

    /// Evaluates the prescribed velocities.
    pub fn set_velocities(&mut self, drive: &Drive, when: At) -> Result<()> {
        for node in &mut self.nodes {
            if let Some(table) = node.constraint.and_then(|constraint| constraint.table) {
                node.velocity = at_point(
                    drive.case.boundaries[table].value.as_ref(),
                    self.mesh.geometry.vertex(node.vertex),
                    when,
                )?;
            }
        }
        Ok(())
    }

    /// Integrates the prescribed tractions.
    pub fn set_tractions(&mut self, drive: &Drive, when: At) -> Result<()> {
        self.nodes.iter_mut().for_each(|node| node.traction = [0.0; 3]);
        for &(cell, facet, patch) in &self.facets {
            let condition = drive.condition(patch);
            if condition.kind.is_open() && condition.value.is_some() {
                integrate(self.mesh, &self.rules, cell, facet, |visit| {
                    let value = visit.map.evaluate(visit.at, when, |at| eval_vector(condition.value.as_ref(), at))?;
                    let place = place_of(&self.nodes, visit.vertex);
                    self.nodes[place].traction =
                        add_scaled(self.nodes[place].traction, visit.weight * norm(visit.on.normal), value);
                    Ok(())
                })?;
            }
        }
        Ok(())
    }

    /// Makes a velocity meet the constraints.
    pub fn impose<const D: usize>(&self, planes: &mut [f64]) {
        for (node, constraint) in self.nodes.iter().filter_map(|node| Some((node, node.constraint?))) {
            update::<D>(planes, self.mesh.vertices.owned(), node.vertex, |u| {
                add_scaled(node.velocity, 1.0, constraint.project(u))
            });
        }
    }

    /// The force of the fluid on the flagged patches. Collective.
    pub fn force(&self, patches: &[bool], solution: &dyn Solution, nu: f64) -> Result<Vector> {
        let counts = |node: &BoundaryNode| node.patches.iter().any(|&patch| patches[patch]);
        let mut force =
            self.nodes.iter().filter(|node| counts(node)).fold([0.0; 3], |sum, node| sub(sum, node.reaction));
        // At the edge of the patches, the reaction includes the stress on the facets beyond. Take that out again.
        let geometry = &self.mesh.geometry;
        let is_counted = |vertex: usize| {
            self.nodes.get(place_of(&self.nodes, vertex)).is_some_and(|node| node.vertex == vertex && counts(node))
        };
        for &(cell, facet, patch) in &self.facets {
            if !patches[patch] && geometry.cell_vertices(cell).any(|vertex| is_counted(vertex as usize)) {
                integrate(self.mesh, &self.rules, cell, facet, |visit| {
                    if is_counted(visit.vertex) {
                        let (sample, normal) = (solution.sample(cell, visit.on.xi), visit.on.normal);
                        let traction =
                            add_scaled(sample.gradient.map(|row| nu * dot(row, normal)), -sample.pressure, normal);
                        force = add_scaled(force, visit.weight, traction);
                    }
                    Ok(())
                })?;
            }
        }
        Ok(self.mesh.comm.sum(force))
    }
}
