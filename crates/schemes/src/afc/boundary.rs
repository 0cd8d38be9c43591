//! The owned vertices on the boundary: their constraints and their data.

use std::collections::BTreeMap;

use super::field::{Field, update};
use crate::Result;
use crate::case::{At, BoundaryKind};
use crate::fem::{CellMap, CornerBasis, FacetPoint, Mapped, Rules};
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, dot, norm};
use crate::parallel::Halo;
use crate::physics::{Constraint, Contact, DirichletNode, FacetShare, ProblemData, settle_velocities};

/// A boundary facet at one of its corners.
#[derive(Clone, Debug)]
pub struct NodeFacet {
    cell: usize,
    pub patch: usize,
    /// The local point at the corner.
    pub point: usize,
    /// The corner, with the facet's normal there.
    corner: FacetPoint,
    /// The integral of phi_i n over the facet.
    pub flux: Vector,
}

#[derive(Clone, Debug, Default)]
pub struct BoundaryNode {
    pub vertex: usize,
    /// The integral of phi_i n over the boundary, and over its `outflow` part.
    pub normal: Vector,
    pub outflow_normal: Vector,
    pub constraint: Option<Constraint>,
    pub facets: Vec<NodeFacet>,
    /// The integral of phi_i times the prescribed traction.
    pub traction: Vector,
    /// The integral of phi_i T n that balances the momentum equation. Like `traction`, it lacks the pressure's level.
    pub reaction: Vector,
}

pub struct Boundary<'a> {
    mesh: &'a Mesh,
    /// Sorted by vertex.
    pub nodes: Vec<BoundaryNode>,
    /// The prescribed velocity of each of `nodes`.
    pub dirichlet: Vec<DirichletNode>,
    /// The (cell, facet, patch) of all local boundary facets.
    pub facets: Vec<(usize, usize, usize)>,
    rules: Rules,
}

/// A quadrature point of a facet, seen from one of the facet's owned corners.
pub struct Visit<'a> {
    map: &'a CellMap,
    pub on: &'a FacetPoint,
    pub at: &'a Mapped,
    pub basis: &'a CornerBasis,
    corner: usize,
    pub vertex: usize,
    /// The quadrature weight times the corner's basis function.
    pub weight: f64,
}

fn place_of(nodes: &[BoundaryNode], vertex: usize) -> usize {
    nodes.partition_point(|node| node.vertex < vertex)
}

impl BoundaryNode {
    fn new(dim: usize, data: &ProblemData, vertex: usize, facets: Vec<NodeFacet>) -> Self {
        let contacts: Vec<_> = facets.iter().map(|f| Contact { table: data.table(f.patch), normal: f.flux }).collect();
        let constraint = Constraint::new(dim, &data.case.boundaries, &contacts);
        let mut node = Self { vertex, constraint, facets, ..Self::default() };
        node.normal = node.flux_through(|_| true);
        node.outflow_normal = node.flux_through(|patch| data.condition(patch).kind == BoundaryKind::Outflow);
        node
    }

    /// The integral of phi_i n over the chosen patches.
    pub fn flux_through(&self, is_chosen: impl Fn(usize) -> bool) -> Vector {
        let chosen = self.facets.iter().filter(|facet| is_chosen(facet.patch));
        chosen.fold([0.0; 3], |sum, facet| add_scaled(sum, 1.0, facet.flux))
    }

    fn velocity_facets<'a>(&'a self, data: &'a ProblemData) -> impl Iterator<Item = &'a NodeFacet> {
        self.facets.iter().filter(|facet| data.condition(facet.patch).kind == BoundaryKind::Velocity)
    }

    fn dirichlet(&self, data: &ProblemData) -> DirichletNode {
        let share =
            |f: &NodeFacet| FacetShare { table: data.table(f.patch), normal: f.flux, flux: f.flux, given: [0.0; 3] };
        let shares: Vec<_> = self.velocity_facets(data).map(share).collect();
        let winner = self.constraint.and_then(|constraint| constraint.table);
        DirichletNode {
            table: winner.filter(|&table| shares.iter().any(|share| share.table == table)),
            shares,
            slip_flux: self.flux_through(|patch| data.condition(patch).kind == BoundaryKind::Slip),
            value: [0.0; 3],
        }
    }
}

impl<'a> Boundary<'a> {
    pub fn new(mesh: &'a Mesh, data: &ProblemData) -> Result<Self> {
        let facets = mesh.geometry.boundary_facets(mesh.geometry.cells.len()).collect();
        let mut boundary = Self { mesh, nodes: Vec::new(), dirichlet: Vec::new(), facets, rules: Rules::facets(3) };
        let mut touching = BTreeMap::<usize, BTreeMap<usize, NodeFacet>>::new();
        for (number, &(cell, facet, patch)) in boundary.facets.iter().enumerate() {
            boundary.integrate(cell, facet, |visit| {
                let corner = FacetPoint { xi: visit.map.kind.reference_corners()[visit.corner], normal: [0.0; 3] };
                let point = mesh.geometry.cells[cell].corners[visit.corner] as usize;
                let new = NodeFacet { cell, patch, point, corner, flux: [0.0; 3] };
                let facet = touching.entry(visit.vertex).or_default().entry(number).or_insert(new);
                facet.flux = add_scaled(facet.flux, visit.weight, visit.on.normal);
                facet.corner.normal = facet.flux;
                Ok(())
            })?;
        }
        for (vertex, facets) in touching {
            let node = BoundaryNode::new(mesh.dim, data, vertex, facets.into_values().collect());
            boundary.dirichlet.push(node.dirichlet(data));
            boundary.nodes.push(node);
        }
        Ok(boundary)
    }

    /// 1 at the local vertices whose nodes pass a test. Collective.
    pub fn mark(&self, halo: &mut Halo, test: impl Fn(&BoundaryNode) -> bool) -> Field {
        let mut marks = Field::zeros(&self.mesh.vertices, 1);
        self.nodes.iter().for_each(|node| marks.owned[node.vertex] = test(node).into());
        marks.update_ghosts(halo);
        marks
    }

    /// The cell's corners on a facet, each with its local vertex.
    pub fn corners(&self, cell: usize, facet: usize) -> impl Iterator<Item = (usize, usize)> {
        let (geometry, cell) = (&self.mesh.geometry, &self.mesh.geometry.cells[cell]);
        let vertex = |corner: usize| geometry.point_vertex[cell.corners[corner] as usize] as usize;
        cell.kind().facets()[facet].iter().map(move |&corner| (corner, vertex(corner)))
    }

    /// Visits the quadrature points of a facet, from each of its owned corners.
    pub fn integrate(&self, cell: usize, facet: usize, mut visit: impl FnMut(Visit) -> Result<()>) -> Result<()> {
        let map = CellMap::new(&self.mesh.geometry, cell);
        for &(s, weight) in self.rules.of(map.kind) {
            let on = map.on_facet(facet, s);
            let at = map.at(on.xi);
            let basis = CornerBasis::at(map.kind, &at);
            for (corner, vertex) in self.corners(cell, facet) {
                if vertex < self.mesh.vertices.owned() {
                    let weight = weight * basis.values[corner];
                    visit(Visit { map: &map, on: &on, at: &at, basis: &basis, corner, vertex, weight })?;
                }
            }
        }
        Ok(())
    }

    /// Evaluates the prescribed velocities. Collective.
    pub fn set_velocities(&mut self, data: &ProblemData, time: At) -> Result<()> {
        let mut nodes = self.nodes.iter().zip(&mut self.dirichlet);
        self.mesh.comm.agree(nodes.try_for_each(|(node, dirichlet)| {
            let point = self.mesh.geometry.vertex(node.vertex);
            let at = At { x: point.x, vertices: &[(point.vertex, 1.0)], ..time };
            for (facet, share) in node.velocity_facets(data).zip(&mut dirichlet.shares) {
                share.given = data.velocity(facet.patch, facet.cell, &facet.corner, &at)?;
            }
            Ok(())
        }))?;
        settle_velocities(data, &mut self.dirichlet, time)
    }

    /// Integrates the prescribed tractions, less that of the pressure `level`. Collective.
    pub fn set_tractions(&mut self, data: &ProblemData, time: At, level: f64) -> Result<()> {
        let mut nodes = std::mem::take(&mut self.nodes);
        nodes.iter_mut().for_each(|node| node.traction = [0.0; 3]);
        let mut open = self.facets.iter().filter(|facet| data.condition(facet.2).kind.is_open());
        let result = open.try_for_each(|&(cell, facet, patch)| {
            self.integrate(cell, facet, |visit| {
                let value =
                    visit.map.evaluate(visit.at, time, |at| data.traction(patch, visit.on.normal, level, at))?;
                let place = place_of(&nodes, visit.vertex);
                nodes[place].traction = add_scaled(nodes[place].traction, visit.weight * norm(visit.on.normal), value);
                Ok(())
            })
        });
        self.nodes = nodes;
        self.mesh.comm.agree(result)
    }

    /// The largest prescribed speed. Collective.
    pub fn top_speed(&self) -> f64 {
        self.mesh.comm.max([self.dirichlet.iter().map(|node| norm(node.value)).fold(0.0, f64::max)])[0]
    }

    /// Makes a velocity meet the constraints.
    pub fn impose<const D: usize>(&self, planes: &mut [f64]) {
        for (node, dirichlet) in self.nodes.iter().zip(&self.dirichlet) {
            let Some(constraint) = node.constraint else { continue };
            update::<D>(planes, self.mesh.vertices.owned(), node.vertex, |u| {
                add_scaled(dirichlet.value, 1.0, constraint.project(u))
            });
        }
    }

    /// The flow out through the flagged patches. Over all patches it is the sum of the continuity equations. Collective.
    pub fn flow_rate<const D: usize>(&self, data: &ProblemData, patches: &[bool], state: &Field) -> f64 {
        let outflow = |(node, dirichlet): (&BoundaryNode, &DirichletNode)| {
            let flux = node.flux_through(|patch| patches[patch] && data.condition(patch).kind != BoundaryKind::Slip);
            // What a vertex of an inlet sends through the slip wall beside it belongs to the inlet.
            let inlet = node.facets.iter().find(|facet| Some(data.table(facet.patch)) == dirichlet.table);
            let flux = add_scaled(flux, inlet.is_some_and(|inlet| patches[inlet.patch]).into(), dirichlet.slip_flux);
            dot(state.vector::<D>(node.vertex), flux)
        };
        self.mesh.comm.sum([self.nodes.iter().zip(&self.dirichlet).map(outflow).sum::<f64>()])[0]
    }

    pub fn node_at(&self, vertex: usize) -> Option<&BoundaryNode> {
        self.nodes.get(place_of(&self.nodes, vertex)).filter(|node| node.vertex == vertex)
    }
}
