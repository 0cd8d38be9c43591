//! The bases on the reference cell, and the integrals of their products.

use std::ops::Range;

use super::dense::Table;
use crate::case::{CellKind, Hybrid};
use crate::fem::{Node, Rule, barycentric, lagrange, lattice, linear_basis};
use crate::mesh::vector::{Vector, add_scaled};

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
fn on_facet(kind: CellKind, facet: usize, weights: [f64; 4]) -> Vector {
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
    /// The means of the cell's velocity functions and of its pressure functions, times the volume.
    pub moments: [Table; 2],
    /// Rows (i, j) of cell functions, columns (a, l): (1 - chi) v_i a_l d_a u_j - chi u_j a_l d_a v_i.
    pub convection: Table,
    /// The same with u_j and a_l swapped, for Newton's method. Empty unless the flow is steady.
    pub reaction: Table,
    /// Rows (i, j) of all velocity functions, columns (a, b): the viscous terms of (3.24) and (3.25) but the penalty.
    pub viscous: Table,
    /// Rows (velocity i, pressure j), columns a: -p div v + p_bar n.v.
    pub gradient: Table,
    /// Rows (i, j) of all pressure functions, a column per facet: minus the product of their jumps.
    pub stabilization: Table,
    /// For the sides of the test and the trial function: their weighted products at each point of a facet.
    pub pairs: [[Table; 2]; 2],
    /// Rules exact for products of two gradients, and for the convection of energy where chi is not 1/2.
    pub cell_rule: Rule,
    /// The cell's velocity functions at the points of `cell_rule`.
    pub values: Table,
    /// Their gradients in rows (point, a): in the cell, and on each facet.
    pub derivatives: Table,
    pub facet_derivatives: Vec<Table>,
}

impl Element {
    pub fn new(dim: usize, spec: &Hybrid, steady: bool) -> Self {
        let (kind, k, chi) = (if dim == 2 { CellKind::Triangle } else { CellKind::Tet }, spec.order, spec.chi);
        let degree = k.max(spec.facet_pressure_order).max(spec.facet_order) + 2 * k.max(spec.facet_order);
        let facet_rule = Rule::gauss(dim - 1, true, degree.max(2 * spec.facet_pressure_order));
        let space = |orders| Space::new(kind, orders, spec.continuous_facets, &facet_rule);
        let (velocity, pressure) =
            (space([k, spec.facet_order]), space([spec.pressure_order, spec.facet_pressure_order]));
        let (n, m, nv, np) = (velocity.cell.len(), pressure.cell.len(), velocity.len(), pressure.len());
        // The gradient of the barycentric coordinate that vanishes on each facet.
        let slopes = linear_basis(kind, [0.0; 3]).1;

        let (mut mass, mut moments) = (vec![0.0; n * n], [vec![0.0; n], vec![0.0; m]]);
        let (mut transport, mut viscous) = (vec![[0.0; 3]; n * n * n], vec![[[0.0; 3]; 3]; nv * nv]);
        let (mut gradient, mut stabilization) = (vec![[0.0; 3]; nv * np], vec![[0.0; 4]; np * np]);
        let pairs_of = |rows: usize, columns: usize| (0..rows).flat_map(move |i| (0..columns).map(move |j| (i, j)));
        for &(xi, w) in &Rule::gauss(dim, true, 3 * k - 1).0 {
            let (v, p) = (velocity.at(xi), pressure.at(xi));
            (0..n).for_each(|i| moments[0][i] += w * v[i].0);
            (0..m).for_each(|j| moments[1][j] += w * p[j].0);
            for (i, j) in pairs_of(n, n) {
                mass[i * n + j] += w * v[i].0 * v[j].0;
                let skew = add_scaled(v[j].1.map(|g| (1.0 - chi) * v[i].0 * g), -chi * v[j].0, v[i].1);
                for (l, sum) in transport[(i * n + j) * n..][..n].iter_mut().enumerate() {
                    *sum = add_scaled(*sum, w * v[l].0, skew);
                }
                pairs_of(dim, dim).for_each(|(a, b)| viscous[i * nv + j][a][b] += w * v[i].1[a] * v[j].1[b]);
            }
            for (i, j) in pairs_of(n, m) {
                gradient[i * np + j] = add_scaled(gradient[i * np + j], -w * p[j].0, v[i].1);
            }
        }
        // The outward normal times the area is minus the facet's slope, mapped like a gradient, times the volume.
        let facet_point = |facet: usize, q: usize| on_facet(kind, facet, barycentric(facet_rule.0[q].0));
        for (facet, q) in pairs_of(dim + 1, facet_rule.0.len()) {
            let (w, slope, v) = (facet_rule.0[q].1, slopes[facet], velocity.at(facet_point(facet, q)));
            let (jump_v, jump_p) = (velocity.jump(facet, q), pressure.jump(facet, q));
            for (i, j) in pairs_of(nv, nv) {
                for (a, b) in pairs_of(dim, dim) {
                    viscous[i * nv + j][a][b] +=
                        w * (slope[a] * jump_v[i] * v[j].1[b] + v[i].1[a] * slope[b] * jump_v[j]);
                }
            }
            for (i, j) in pairs_of(n, np).filter(|&(_, j)| j >= m) {
                gradient[i * np + j] = add_scaled(gradient[i * np + j], w * jump_v[i] * jump_p[j], slope);
            }
            pairs_of(np, np).for_each(|(i, j)| stabilization[i * np + j][facet] -= w * jump_p[i] * jump_p[j]);
        }

        let points = facet_rule.0.len();
        let pair = |test: &Table, trial: &Table| {
            Table::new(test.columns * trial.columns, points, |row, q| {
                facet_rule.0[q].1 * test.get(q, row / trial.columns) * trial.get(q, row % trial.columns)
            })
        };
        let derivatives = |points: Vec<Vector>| {
            Table::new(points.len() * dim, n, |row, i| lagrange(velocity.cell[i], points[row / dim]).1[row % dim])
        };
        let cell_rule = Rule::gauss(dim, true, if chi == 0.5 { 2 * k - 2 } else { 3 * k - 1 });
        Self {
            dim,
            order: k,
            chi,
            inner: dim * n + m,
            outer: dim * (nv - n) + np - m,
            mass: Table::new(n, n, |i, j| mass[i * n + j]),
            moments: moments.map(|moments| Table::new(1, moments.len(), |_, i| moments[i])),
            convection: Table::new(n * n, dim * n, |row, column| transport[row * n + column % n][column / n]),
            reaction: Table::new(if steady { n * n } else { 0 }, dim * n, |row, column| {
                transport[(row / n * n + column % n) * n + row % n][column / n]
            }),
            viscous: Table::new(nv * nv, dim * dim, |row, column| viscous[row][column / dim][column % dim]),
            gradient: Table::new(nv * np, dim, |row, a| gradient[row][a]),
            stabilization: Table::new(np * np, dim + 1, |row, facet| stabilization[row][facet]),
            pairs: velocity.values.each_ref().map(|test| velocity.values.each_ref().map(|trial| pair(test, trial))),
            values: Table::new(cell_rule.0.len(), n, |q, i| lagrange(velocity.cell[i], cell_rule.0[q].0).0),
            derivatives: derivatives(cell_rule.0.iter().map(|point| point.0).collect()),
            facet_derivatives: (0..=dim)
                .map(|f| derivatives((0..points).map(|q| facet_point(f, q)).collect()))
                .collect(),
            cell_rule,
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

    #[inline(always)]
    pub fn space(&self, field: usize) -> &Space {
        if field < self.dim { &self.velocity } else { &self.pressure }
    }
}
