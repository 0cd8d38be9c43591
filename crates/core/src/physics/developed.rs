//! The profile of developed flow over an inlet of any shape.
//!
//! It solves -laplace(w) = 1 on the inlet's own facets. On the rim w is 0, except beside a slip wall, which is a plane of
//! symmetry, and across periodic sides.

use std::collections::{BTreeMap, BTreeSet};

use crate::Result;
use crate::case::{Boundary, BoundaryKind, Profile};
use crate::fem::{CellMap, CornerBasis, Node, Numbering, Rules, lagrange, lattice};
use crate::linear::no_convergence;
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, dot, norm};
use crate::parallel::IndexMap;
use crate::petsc::{Action, Krylov, Layout, Petsc};

#[derive(Default)]
pub struct DevelopedProfiles {
    order: usize,
    /// By table and local cell, the coefficients of the cell's basis functions.
    coefficients: BTreeMap<(usize, usize), Vec<f64>>,
}

/// The values and the gradients of a cell's continuous basis functions. Orders above 1 are for simplices.
fn basis(map: &CellMap, order: usize, xi: Vector) -> Vec<(f64, Vector)> {
    let point = map.at(xi);
    if order == 1 {
        let CornerBasis { values, gradients } = CornerBasis::at(map.kind, &point);
        return values.into_iter().zip(gradients).take(map.kind.corner_count()).collect();
    }
    let functions = lattice(map.kind.dim(), order).into_iter().map(|node| lagrange(node, xi));
    // A triangle's functions come with a slope along a third axis, which it does not have.
    let in_cell = |slope: Vector| std::array::from_fn(|k| if k < map.kind.dim() { slope[k] } else { 0.0 });
    functions.map(|(value, slope)| (value, point.gradient(in_cell(slope)))).collect()
}

/// The nodes of those functions on the whole mesh.
struct Space<'a> {
    mesh: &'a Mesh,
    order: usize,
    /// `None` for order 1, whose nodes are the vertices.
    numbering: Option<Numbering>,
}

impl<'a> Space<'a> {
    fn new(mesh: &'a Mesh, order: usize) -> Self {
        let nodes: Vec<Node> = lattice(mesh.dim, order).into_iter().map(Node::continuous).collect();
        Self { mesh, order, numbering: (order > 1).then(|| Numbering::new(mesh, &nodes)) }
    }

    fn map(&self) -> &IndexMap {
        self.numbering.as_ref().map_or(&self.mesh.vertices, |numbering| &numbering.map)
    }

    fn nodes(&self, cell: usize) -> Vec<usize> {
        match &self.numbering {
            Some(numbering) => numbering.of_cell(cell).iter().map(|&node| node as usize).collect(),
            None => self.mesh.geometry.cell_vertices(cell).map(|vertex| vertex as usize).collect(),
        }
    }

    /// The (function of the cell, local node) of those functions that are not zero on a facet.
    fn on_facet(&self, cell: usize, facet: usize) -> Vec<(usize, usize)> {
        let corners = self.mesh.geometry.cells[cell].kind().facets()[facet];
        let weights = lattice(self.mesh.dim, self.order);
        let lies_on = |k: usize| if self.order == 1 { corners.contains(&k) } else { weights[k][facet] == 0 };
        self.nodes(cell).into_iter().enumerate().filter(|&(k, _)| lies_on(k)).collect()
    }
}

/// The equation of an owned node inside an inlet.
#[derive(Default)]
struct Equation {
    /// By local node.
    stiffness: BTreeMap<usize, f64>,
    load: f64,
}

/// The (cell, facet, table) of boundary facets.
type Facets = Vec<(usize, usize, usize)>;

impl DevelopedProfiles {
    /// `tables` gives each patch's index in `boundaries`. Collective.
    pub fn solve(petsc: Petsc, mesh: &Mesh, boundaries: &[Boundary], tables: &[usize], order: usize) -> Result<Self> {
        let is_developed = |table: &usize| {
            boundaries[*table].inflow.as_ref().is_some_and(|inflow| inflow.profile == Profile::Developed)
        };
        let mut developed = BTreeSet::new();
        developed.extend(tables.iter().copied().filter(is_developed));
        let mut profiles = Self { order, coefficients: BTreeMap::new() };
        if developed.is_empty() {
            return Ok(profiles);
        }
        let space = Space::new(mesh, order);
        let facets = mesh.geometry.boundary_facets(mesh.geometry.cells.len());
        let facets: Facets = facets.map(|(cell, facet, patch)| (cell, facet, tables[patch])).collect();
        for table in developed {
            let (inlet, mut others): (Facets, Facets) = facets.iter().partition(|facet| facet.2 == table);
            others.retain(|facet| boundaries[facet.2].kind != BoundaryKind::Slip);
            let mut equations = assemble(&space, &inlet);
            let with_rim = equations.len();
            for (_, node) in others.iter().flat_map(|&(cell, facet, _)| space.on_facet(cell, facet)) {
                equations.remove(&node);
            }
            // Without a rim nothing holds the flow back, and it stays uniform.
            if mesh.comm.any(equations.len() < with_rim) {
                let values = solve(petsc, space.map(), &equations)?;
                let of_cell = |cell: usize| space.nodes(cell).into_iter().map(|node| values[node]).collect();
                profiles.coefficients.extend(inlet.iter().map(|&(cell, ..)| ((table, cell), of_cell(cell))));
            }
        }
        Ok(profiles)
    }

    /// The profile of a table at the reference point `xi` on one of its facets.
    pub fn speed(&self, mesh: &Mesh, table: usize, cell: usize, xi: Vector) -> f64 {
        self.coefficients.get(&(table, cell)).map_or(1.0, |coefficients| {
            let functions = basis(&CellMap::new(&mesh.geometry, cell), self.order, xi);
            functions.iter().zip(coefficients).map(|((value, _), coefficient)| value * coefficient).sum()
        })
    }
}

/// The equations of the owned nodes of an inlet, by node.
fn assemble(space: &Space, inlet: &Facets) -> BTreeMap<usize, Equation> {
    let (rules, mut equations) = (Rules::facets(2 * space.order), BTreeMap::<usize, Equation>::new());
    for &(cell, facet, _) in inlet {
        let (map, nodes) = (CellMap::new(&space.mesh.geometry, cell), space.on_facet(cell, facet));
        for &(s, weight) in rules.of(map.kind) {
            let on = map.on_facet(facet, s);
            let (functions, area) = (basis(&map, space.order, on.xi), norm(on.normal));
            let along = |gradient: Vector| add_scaled(gradient, -dot(gradient, on.normal) / (area * area), on.normal);
            for &(test, row) in nodes.iter().filter(|&&(_, row)| row < space.map().owned()) {
                let (equation, (value, gradient)) = (equations.entry(row).or_default(), functions[test]);
                equation.load += weight * area * value;
                for &(trial, column) in &nodes {
                    let product = dot(along(gradient), along(functions[trial].1));
                    *equation.stiffness.entry(column).or_default() += weight * area * product;
                }
            }
        }
    }
    equations
}

/// The values at all local nodes, which are 0 where there is no equation. Collective.
fn solve(petsc: Petsc, map: &IndexMap, equations: &BTreeMap<usize, Equation>) -> Result<Vec<f64>> {
    let (mut halo, mut values) = (map.halo(1), vec![0.0; map.local()]);
    let mut spread = |unknowns: &[f64], values: &mut [f64]| {
        equations.keys().zip(unknowns).for_each(|(&node, &unknown)| values[node] = unknown);
        halo.update(values, 1);
    };
    let mut callback = |action, x: &[f64], y: &mut [f64]| {
        if action == Action::Operator {
            spread(x, &mut values);
        }
        for ((node, equation), (x, y)) in equations.iter().zip(x.iter().zip(y)) {
            *y = match action {
                Action::Operator => equation.stiffness.iter().map(|(&column, entry)| entry * values[column]).sum(),
                _ => x / equation.stiffness[node],
            };
        }
        Ok(())
    };
    let load: Vec<f64> = equations.values().map(|equation| equation.load).collect();
    let target = 1e-12 * petsc.comm.sum([load.iter().map(|b| b * b).sum::<f64>()])[0].sqrt();
    let mut krylov = Krylov::new(petsc, Layout::Whole(load.len()), "profile_", &Krylov::CONJUGATE, 0.0, 100_000)?;
    let mut unknowns = vec![0.0; load.len()];
    if target > 0.0 {
        let outcome = krylov.solve(&mut callback, &load, &mut unknowns, target, usize::MAX)?;
        if outcome.failure.is_some() {
            let advice = "every separate part of the inlet needs a wall on its rim";
            return Err(no_convergence("the developed inlet profile", &outcome, target, advice));
        }
    }
    spread(&unknowns, &mut values);
    Ok(values)
}
