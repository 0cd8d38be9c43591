//! The bases on the reference cell, and the integrals of their products.

use std::array::from_fn;
use std::ops::Range;

use super::dense::{Block, ReferenceBlocks, Table};
use crate::case::{CellKind, Hybrid};
use crate::fem::{Node, Rule, barycentric, lagrange, lattice, linear_basis};
use crate::mesh::vector::{Vector, add_scaled};
use crate::simd::Lanes;

/// The Lagrange bases of one scalar field: in the cell, and on its facets. The cell's functions are counted first.
#[derive(Debug)]
pub struct Space {
    pub cell: Vec<[u8; 4]>,
    pub facets: Vec<Node>,
    /// The reference point of each node of `facets`.
    pub places: Vec<Vector>,
    /// For the cell's functions (0) and the facets' (1): those that are not zero on each facet.
    pub on: [Vec<Vec<usize>>; 2],
    /// Their values at the quadrature points of the facet.
    pub values: [Table; 2],
}

/// The point of the reference cell with the given barycentric coordinates on a facet.
pub fn on_facet(kind: CellKind, facet: usize, weights: [f64; 4]) -> Vector {
    let corners = kind.facets()[facet].iter().map(|&corner| kind.reference_corners()[corner]);
    corners.zip(weights).fold([0.0; 3], |xi, (corner, weight)| add_scaled(xi, weight, corner))
}

impl Space {
    fn new(kind: CellKind, orders: [usize; 2], continuous: bool, rule: &Rule) -> Self {
        let (dim, cell) = (kind.dim(), lattice(kind.dim(), orders[0]));
        let (mut facets, mut places, mut on) = (Vec::<Node>::new(), Vec::new(), [Vec::new(), Vec::new()]);
        let flat = orders.map(|order| lattice(dim - 1, order));
        for (facet, corners) in kind.facets().iter().enumerate() {
            let in_cell = |node: &[u8; 4]| {
                std::array::from_fn(|a| corners.iter().position(|&corner| corner == a).map_or(0, |k| node[k]))
            };
            on[0].push(flat[0].iter().filter_map(|node| cell.iter().position(|&own| own == in_cell(node))).collect());
            let index = |flat: &[u8; 4]| {
                let (weights, support) = (in_cell(flat), corners.iter().map(|corner| 1 << corner).sum());
                let node = if continuous { Node::continuous(weights) } else { Node { support, weights } };
                facets.iter().position(|own| (own.support, own.weights) == (node.support, weights)).unwrap_or_else(
                    || {
                        let share =
                            |w: u8| if orders[1] == 0 { 1.0 / dim as f64 } else { f64::from(w) / orders[1] as f64 };
                        places.push(on_facet(kind, facet, flat.map(share)));
                        facets.push(node);
                        facets.len() - 1
                    },
                )
            };
            on[1].push(flat[1].iter().map(index).collect());
        }
        let values = flat.map(|nodes| Table::new(rule.0.len(), nodes.len(), |q, i| lagrange(nodes[i], rule.0[q].0).0));
        Self { cell, facets, places, on, values }
    }

    pub fn len(&self) -> usize {
        self.cell.len() + self.facets.len()
    }

    /// The cell's functions and their gradients at a point, with zeros for the facets'.
    fn at(&self, xi: Vector) -> Vec<(f64, Vector)> {
        let mut basis: Vec<_> = self.cell.iter().map(|&node| lagrange(node, xi)).collect();
        basis.resize(self.len(), (0.0, [0.0; 3]));
        basis
    }

    /// Each function's share of the cell's value less the facet's, at a quadrature point of a facet.
    fn jump(&self, facet: usize, q: usize) -> Vec<f64> {
        let mut jump = vec![0.0; self.len()];
        for (side, first, sign) in [(0, 0, 1.0), (1, self.cell.len(), -1.0)] {
            for (k, &i) in self.on[side][facet].iter().enumerate() {
                jump[first + i] = sign * self.values[side].get(q, k);
            }
        }
        jump
    }
}

/// The reference cell. A cell's unknowns are its velocity by components and its pressure (the inner ones), and then
/// the same on its facets (the outer ones). Below, a and b are reference axes.
#[derive(Debug)]
pub struct Element {
    pub dim: usize,
    pub order: usize,
    pub chi: f64,
    pub velocity: Space,
    pub pressure: Space,
    pub inner: usize,
    pub outer: usize,
    pub facet_rule: Rule,
    pub mass: Table,
    /// The cell's pressure functions at its velocity nodes.
    pub pressure_at_nodes: Table,
    /// The means of the cell's velocity functions and of its pressure functions, times the volume.
    pub moments: [Table; 2],
    /// Rows (i, j) of cell functions, columns (a, l): (1 - chi) v_i a_l d_a u_j - chi u_j a_l d_a v_i.
    pub convection: Table,
    /// The same with u_j and a_l swapped, for Newton's method. Empty unless the flow is steady.
    pub reaction: Table,
    /// Between all velocity functions, for each (a, b): the viscous terms of (3.24) and (3.25) but the penalty.
    pub viscous: ReferenceBlocks,
    /// Between velocity and pressure functions, for each a: -p div v + p_bar n.v. The divergence is its transpose.
    pub gradient: ReferenceBlocks,
    pub divergence: ReferenceBlocks,
    /// Between all pressure functions, for each facet: minus the product of their jumps.
    pub stabilization: ReferenceBlocks,
    /// For the sides of the test and the trial function: their weighted products at each point of a facet.
    pub pairs: [[Table; 2]; 2],
    /// Rows (corner, velocity function): the integrals of their products.
    pub corner_moments: Table,
    /// Exact for products of two gradients, and for the convection of energy where chi is not 1/2.
    pub points: CellPoints,
    /// For a mesh with curved cells.
    pub curved: Option<CurvedElement>,
    /// The gradients of the cell's velocity functions on each facet, in rows (point, a).
    pub facet_derivatives: Vec<Table>,
}

/// A quadrature rule in the cell, and the cell's velocity functions there.
#[derive(Debug)]
pub struct CellPoints {
    pub rule: Rule,
    pub values: Table,
    /// In rows (point, a).
    pub derivatives: Table,
}

impl CellPoints {
    fn new(dim: usize, space: &Space, rule: Rule) -> Self {
        Self {
            values: Table::new(rule.0.len(), space.cell.len(), |q, i| lagrange(space.cell[i], rule.0[q].0).0),
            derivatives: derivatives(dim, space, rule.0.iter().map(|point| point.0).collect()),
            rule,
        }
    }
}

/// The quadrature of curved cells, whose integrals no table of the reference cell gives.
#[derive(Debug)]
pub struct CurvedElement {
    pub points: CellPoints,
    /// The weighted velocity functions, with a column for each point.
    pub tests: Table,
    pub in_cell: Vec<CellPoint>,
    pub on_facets: Vec<FacetPoint>,
    /// With equal orders, the L2 projection of the cell's pressure on the order below.
    pub lowering: Option<Table>,
}

/// The coefficients of the projection of each of a cell's functions on the polynomials of the order below, as columns.
fn lowering(dim: usize, order: usize, rule: &Rule) -> Table {
    let (own, lower) = (lattice(dim, order), lattice(dim, order - 1));
    let products = |left: &[[u8; 4]], right: &[[u8; 4]]| {
        let product = |i: usize, j: usize| {
            rule.0.iter().map(|&(xi, w)| w * lagrange(left[i], xi).0 * lagrange(right[j], xi).0).sum()
        };
        Table::new(left.len(), right.len(), product)
    };
    let at_nodes = Table::new(own.len(), lower.len(), |i, j| lagrange(lower[j], place_of(own[i])).0);
    at_nodes.product(&products(&lower, &lower).inverse()).product(&products(&lower, &own))
}

/// The reference point of a `lattice` node.
pub fn place_of(node: [u8; 4]) -> Vector {
    from_fn(|a| f64::from(node[a + 1]) / f64::from(node.iter().sum::<u8>()))
}

/// All pairs (i, j), row by row.
pub fn pairs_of(rows: usize, columns: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..rows).flat_map(move |i| (0..columns).map(move |j| (i, j)))
}

/// Each function's value and reference gradient at a point.
type Basis = Vec<(f64, Vector)>;

/// A quadrature point of the reference cell.
#[derive(Debug)]
pub struct CellPoint {
    pub xi: Vector,
    pub weight: f64,
    pub velocity: Basis,
    pub pressure: Basis,
}

/// A quadrature point on a facet of the reference cell.
#[derive(Debug)]
pub struct FacetPoint {
    pub xi: Vector,
    facet: usize,
    pub weight: f64,
    /// The gradient of the barycentric coordinate that vanishes on the facet. The outward normal times the area is
    /// minus this slope, mapped like a gradient, times the volume.
    pub slope: Vector,
    pub velocity: Basis,
    /// Each function's share of the cell's value less the facet's.
    pub velocity_jump: Vec<f64>,
    pub pressure_jump: Vec<f64>,
}

/// Integrates the terms of (3.22) to (3.25) over the reference cell. `Element` describes the tables.
struct Integrator<'a> {
    dim: usize,
    velocity: &'a Space,
    pressure: &'a Space,
    in_cell: Vec<CellPoint>,
    on_facets: Vec<FacetPoint>,
}

impl<'a> Integrator<'a> {
    fn new(kind: CellKind, velocity: &'a Space, pressure: &'a Space, cell_rule: &Rule, facet_rule: &Rule) -> Self {
        let slopes = linear_basis(kind, [0.0; 3]).1;
        let in_cell = |&(xi, weight): &(Vector, f64)| CellPoint {
            xi,
            weight,
            velocity: velocity.at(xi),
            pressure: pressure.at(xi),
        };
        let on_facet = |(facet, q): (usize, usize)| FacetPoint {
            xi: on_facet(kind, facet, barycentric(facet_rule.0[q].0)),
            facet,
            weight: facet_rule.0[q].1,
            slope: slopes[facet],
            velocity: velocity.at(on_facet(kind, facet, barycentric(facet_rule.0[q].0))),
            velocity_jump: velocity.jump(facet, q),
            pressure_jump: pressure.jump(facet, q),
        };
        Self {
            dim: kind.dim(),
            velocity,
            pressure,
            in_cell: cell_rule.0.iter().map(in_cell).collect(),
            on_facets: pairs_of(kind.dim() + 1, facet_rule.0.len()).map(on_facet).collect(),
        }
    }

    /// The mass matrix of the inertia.
    fn mass(&self) -> Table {
        let n = self.velocity.cell.len();
        Table::new(n, n, |i, j| self.in_cell.iter().map(|at| at.weight * at.velocity[i].0 * at.velocity[j].0).sum())
    }

    /// The integrals of the cell's functions of one field.
    fn moments(&self, space: &Space, basis: fn(&CellPoint) -> &Basis) -> Table {
        Table::new(1, space.cell.len(), |_, i| self.in_cell.iter().map(|at| at.weight * basis(at)[i].0).sum())
    }

    /// The convection within the cell, by test function i, trial function j, advecting function l, and axis.
    fn convection(&self, chi: f64) -> Vec<Vector> {
        let n = self.velocity.cell.len();
        let mut sums = vec![[0.0; 3]; n * n * n];
        for CellPoint { weight, velocity: v, .. } in &self.in_cell {
            for (i, j) in pairs_of(n, n) {
                let skew = add_scaled(v[j].1.map(|g| (1.0 - chi) * v[i].0 * g), -chi * v[j].0, v[i].1);
                for (l, sum) in sums[(i * n + j) * n..][..n].iter_mut().enumerate() {
                    *sum = add_scaled(*sum, weight * v[l].0, skew);
                }
            }
        }
        sums
    }

    /// The viscous term: the stress in the cell, its flux through the facets, and the term that makes it symmetric.
    fn viscous(&self) -> ReferenceBlocks {
        let (dim, n, nv) = (self.dim, self.velocity.cell.len(), self.velocity.len());
        let mut sums = vec![[[0.0; 3]; 3]; nv * nv];
        let mut add = |functions: usize, term: &dyn Fn(usize, usize) -> [Vector; 3]| {
            for (i, j) in pairs_of(functions, functions) {
                let (sum, term) = (&mut sums[i * nv + j], term(i, j));
                *sum = from_fn(|a| add_scaled(sum[a], 1.0, term[a]));
            }
        };
        for CellPoint { weight, velocity: v, .. } in &self.in_cell {
            add(n, &|i, j| from_fn(|a| from_fn(|b| weight * v[i].1[a] * v[j].1[b])));
        }
        for FacetPoint { weight, slope, velocity: v, velocity_jump: jump, .. } in &self.on_facets {
            add(nv, &|i, j| {
                from_fn(|a| from_fn(|b| weight * (slope[a] * jump[i] * v[j].1[b] + v[i].1[a] * slope[b] * jump[j])))
            });
        }
        ReferenceBlocks::new(nv * nv, dim * dim, &|place, axes| sums[place][axes / dim][axes % dim])
    }

    /// The pressure gradient, and its transpose.
    fn pressure_gradient(&self) -> [ReferenceBlocks; 2] {
        let (n, nv) = (self.velocity.cell.len(), self.velocity.len());
        let (m, np) = (self.pressure.cell.len(), self.pressure.len());
        let mut sums = vec![[0.0; 3]; nv * np];
        for CellPoint { weight, velocity: v, pressure: p, .. } in &self.in_cell {
            for (i, j) in pairs_of(n, m) {
                sums[i * np + j] = add_scaled(sums[i * np + j], -weight * p[j].0, v[i].1);
            }
        }
        for FacetPoint { weight, slope, velocity_jump, pressure_jump, .. } in &self.on_facets {
            for (i, j) in pairs_of(n, np).filter(|&(_, j)| j >= m) {
                sums[i * np + j] = add_scaled(sums[i * np + j], weight * velocity_jump[i] * pressure_jump[j], *slope);
            }
        }
        [
            ReferenceBlocks::new(nv * np, self.dim, &|place, a| sums[place][a]),
            ReferenceBlocks::new(nv * np, self.dim, &|place, a| sums[place % nv * np + place / nv][a]),
        ]
    }

    fn pressure_stabilization(&self) -> ReferenceBlocks {
        let np = self.pressure.len();
        let mut sums = vec![[0.0; 4]; np * np];
        for FacetPoint { facet, weight, pressure_jump: jump, .. } in &self.on_facets {
            pairs_of(np, np).for_each(|(i, j)| sums[i * np + j][*facet] -= weight * jump[i] * jump[j]);
        }
        ReferenceBlocks::new(np * np, self.dim + 1, &|place, facet| sums[place][facet])
    }
}

/// The weighted products of the test and the trial functions, with a column for each point of a facet.
fn products(rule: &Rule, test: &Table, trial: &Table) -> Table {
    Table::new(test.columns * trial.columns, rule.0.len(), |row, q| {
        rule.0[q].1 * test.get(q, row / trial.columns) * trial.get(q, row % trial.columns)
    })
}

/// The reference gradients of the cell's functions, in rows (point, axis).
fn derivatives(dim: usize, space: &Space, points: Vec<Vector>) -> Table {
    Table::new(points.len() * dim, space.cell.len(), |row, i| lagrange(space.cell[i], points[row / dim]).1[row % dim])
}

impl Element {
    /// `geometry` is the order of the mesh's curved cells, or 1.
    pub fn new(dim: usize, spec: &Hybrid, steady: bool, geometry: usize) -> Self {
        let kind = if dim == 2 { CellKind::Triangle } else { CellKind::Tet };
        let (k, chi) = (spec.order, spec.chi);
        let degree = k.max(spec.facet_pressure_order).max(spec.facet_order) + 2 * k.max(spec.facet_order);
        // The degree of the cofactors of a cell's map. Integrating them exactly keeps mass and momentum conserved.
        let bend = (dim - 1) * (geometry - 1);
        let fluxes = k.max(spec.facet_pressure_order) + k.max(spec.facet_order) + bend;
        let facet_rule = Rule::gauss(dim - 1, true, degree.max(2 * spec.facet_pressure_order).max(fluxes));
        let cell_rule = Rule::gauss(dim, true, if chi == 0.5 { 2 * k - 2 } else { 3 * k - 1 });
        let space = |orders| Space::new(kind, orders, spec.continuous_facets, &facet_rule);
        let velocity = space([k, spec.facet_order]);
        let pressure = space([spec.pressure_order, spec.facet_pressure_order]);
        let integrator = Integrator::new(kind, &velocity, &pressure, &Rule::gauss(dim, true, 3 * k - 1), &facet_rule);
        let (n, convection) = (velocity.cell.len(), integrator.convection(chi));
        let points_on = |facet| facet_rule.0.iter().map(|point| on_facet(kind, facet, barycentric(point.0))).collect();
        let (sides, [gradient, divergence]) = (velocity.values.each_ref(), integrator.pressure_gradient());
        let curved = (geometry > 1).then(|| {
            let rule = Rule::gauss(dim, true, (3 * k - 1).max(2 * k + bend).max(dim * (geometry - 1)));
            let Integrator { in_cell, on_facets, .. } = Integrator::new(kind, &velocity, &pressure, &rule, &facet_rule);
            let tests = Table::new(n, in_cell.len(), |i, q| in_cell[q].weight * in_cell[q].velocity[i].0);
            let lowering = (spec.pressure_order == k).then(|| lowering(dim, k, &Rule::gauss(dim, true, 2 * k)));
            CurvedElement { points: CellPoints::new(dim, &velocity, rule), tests, in_cell, on_facets, lowering }
        });
        Self {
            dim,
            order: k,
            chi,
            inner: dim * n + pressure.cell.len(),
            outer: dim * velocity.facets.len() + pressure.facets.len(),
            mass: integrator.mass(),
            pressure_at_nodes: Table::new(n, pressure.cell.len(), |i, j| {
                lagrange(pressure.cell[j], place_of(velocity.cell[i])).0
            }),
            moments: [
                integrator.moments(&velocity, |at| &at.velocity),
                integrator.moments(&pressure, |at| &at.pressure),
            ],
            convection: Table::new(n * n, dim * n, |row, column| convection[row * n + column % n][column / n]),
            reaction: Table::new(if steady { n * n } else { 0 }, dim * n, |row, column| {
                convection[(row / n * n + column % n) * n + row % n][column / n]
            }),
            viscous: integrator.viscous(),
            gradient,
            divergence,
            stabilization: integrator.pressure_stabilization(),
            pairs: sides.map(|test| sides.map(|trial| products(&facet_rule, test, trial))),
            corner_moments: Table::new(dim + 1, n, |a, i| {
                integrator.in_cell.iter().map(|at| at.weight * barycentric(at.xi)[a] * at.velocity[i].0).sum()
            }),
            points: CellPoints::new(dim, &velocity, cell_rule),
            curved,
            facet_derivatives: (0..=dim).map(|facet| derivatives(dim, &velocity, points_on(facet))).collect(),
            facet_rule,
            velocity,
            pressure,
        }
    }

    /// All the unknowns of a cell.
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.inner + self.outer
    }

    /// Where a field lies among a cell's unknowns: in the cell (side 0) or on the facets (1). Fields below `dim` are
    /// the components of the velocity, and field `dim` is the pressure.
    #[inline(always)]
    pub fn span(&self, side: usize, field: usize) -> Range<usize> {
        let count = |space: &Space| if side == 0 { space.cell.len() } else { space.facets.len() };
        let first = side * self.inner + field * count(&self.velocity);
        first..first + count(self.space(field))
    }

    /// The block between two fields, in rows of all unknowns and a right-hand side.
    #[inline(always)]
    pub fn block<'a>(&self, matrix: &'a mut [Lanes], [test, trial]: [usize; 2]) -> Block<'a> {
        let (rows, columns) = ([self.span(0, test), self.span(1, test)], [self.span(0, trial), self.span(1, trial)]);
        Block { matrix, stride: self.size() + 1, rows, columns }
    }

    #[inline(always)]
    pub fn space(&self, field: usize) -> &Space {
        if field < self.dim { &self.velocity } else { &self.pressure }
    }
}
