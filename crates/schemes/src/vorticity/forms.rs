//! The integrands of the scheme, on a batch of cells or edges. `P2` is whether the streamfunction is quadratic.

use super::batches::{Block, Cells, EdgeShape, Edges, Shape};
use super::space::Planar;
use crate::simd::{Lanes, keep_lanes};

pub type Pair = [Lanes; 2];

#[inline(always)]
pub fn inner(a: Pair, b: Pair) -> Lanes {
    a[0] * b[0] + a[1] * b[1]
}

/// a + b
#[inline(always)]
fn plus(a: Pair, b: Pair) -> Pair {
    [a[0] + b[0], a[1] + b[1]]
}

/// The velocity u = mean + (d psi/dy, -d psi/dx).
#[derive(Clone, Copy, Debug)]
pub struct Velocity<'a> {
    pub stream: &'a [f64],
    pub mean: Planar,
}

/// The velocity in a cell, at its corners.
#[derive(Clone, Copy)]
pub struct Local<const P2: bool>(pub [Pair; 3]);

impl<const P2: bool> Local<P2> {
    /// The mean of |u|^2 over the cell.
    #[inline(always)]
    pub fn mean_square(&self) -> Lanes {
        let [a, b, c] = self.0;
        if P2 { mean_square([a[0], b[0], c[0]]) + mean_square([a[1], b[1], c[1]]) } else { inner(a, a) }
    }

    /// The largest |u|^2 in the cell.
    #[inline(always)]
    pub fn largest_square(&self) -> Lanes {
        let [a, b, c] = self.0;
        inner(a, a).max(inner(b, b)).max(inner(c, c))
    }

    #[inline(always)]
    pub fn minus(&self, other: &Self) -> Self {
        let ([a, b, c], [p, q, r]) = (self.0, other.0);
        Self([[a[0] - p[0], a[1] - p[1]], [b[0] - q[0], b[1] - q[1]], [c[0] - r[0], c[1] - r[1]]])
    }

    /// u . gradient at each corner.
    #[inline(always)]
    pub fn along(&self, gradient: Pair) -> [Lanes; 3] {
        [inner(self.0[0], gradient), inner(self.0[1], gradient), inner(self.0[2], gradient)]
    }
}

/// The mean over a cell of the square of the linear function with these corner values.
#[inline(always)]
pub fn mean_square([a, b, c]: [Lanes; 3]) -> Lanes {
    (a.square() + b.square() + c.square() + (a + b + c).square()) * (1.0 / 12.0)
}

impl Shape {
    /// The gradient of each corner's basis function.
    #[inline(always)]
    pub fn basis(&self) -> [Pair; 3] {
        let [g, h] = self.gradients;
        [[-(g[0] + h[0]), -(g[1] + h[1])], g, h]
    }

    #[inline(always)]
    pub fn gradient(&self, [a, b, c]: [Lanes; 3]) -> Pair {
        let [g, h] = self.gradients;
        [g[0] * (b - a) + h[0] * (c - a), g[1] * (b - a) + h[1] * (c - a)]
    }

    /// The length of the edge opposite corner 0.
    #[inline(always)]
    pub fn length(&self) -> Lanes {
        let gradient = self.basis()[0];
        self.area * inner(gradient, gradient).sqrt() * 2.0
    }

    #[inline(always)]
    pub fn diameter(&self) -> Lanes {
        let [f, g, h] = self.basis();
        self.area * inner(f, f).max(inner(g, g)).max(inner(h, h)).sqrt() * 2.0
    }

    /// (g, v) for each corner's basis function v, where g is a product of the velocity and a constant.
    #[inline(always)]
    pub fn load<const P2: bool>(&self, [a, b, c]: [Lanes; 3]) -> [Lanes; 3] {
        if !P2 {
            return [a * self.area * (1.0 / 3.0); 3];
        }
        let (sum, weight) = (a + b + c, self.area * (1.0 / 12.0));
        [(a + sum) * weight, (b + sum) * weight, (c + sum) * weight]
    }

    /// The convection (u . grad w, v) of (3.3), for each corner's basis function v.
    #[inline(always)]
    pub fn convection<const P2: bool>(&self, velocity: &Local<P2>, gradient: Pair) -> [Lanes; 3] {
        self.load::<P2>(velocity.along(gradient))
    }

    /// The curl of the velocity, which is minus the Laplacian of the streamfunction.
    #[inline(always)]
    pub fn curl<const P2: bool>(&self, Local([a, b, c]): &Local<P2>) -> Lanes {
        self.gradient([a[1], b[1], c[1]])[0] - self.gradient([a[0], b[0], c[0]])[1]
    }

    /// The weight of the artificial viscosity (6.6): the integral of h (U0 + |u|)^2, by the midpoints of the edges.
    #[inline(always)]
    pub fn artificial_viscosity<const P2: bool>(&self, Local([a, b, c]): &Local<P2>, reference: f64) -> Lanes {
        let mut mean = (inner(*a, *a).sqrt() + reference).square();
        if P2 {
            mean = Lanes::ZERO;
            for double in [plus(*a, *b), plus(*b, *c), plus(*c, *a)] {
                mean += (inner(double, double).sqrt() * 0.5 + reference).square() * (1.0 / 3.0);
            }
        }
        self.diameter() * self.area * mean
    }
}

impl EdgeShape {
    /// The jump of the normal derivative of a P1 function, from its values at `Edges::vertices`.
    #[inline(always)]
    pub fn normal_jump(&self, x: [Lanes; 4]) -> Lanes {
        self.jump[0] * (x[1] - x[0]) + self.jump[1] * (x[2] - x[0]) + self.jump[2] * (x[3] - x[0])
    }
}

/// The streamline stabilisation h_F^2 ([[u . grad w]], [[u . grad v]])_F of (6.2), on `Edges::vertices`.
pub struct Streamline<const P2: bool> {
    /// The weights in the mean of the jump along the edge, and in its standard deviation.
    rows: [[Lanes; 4]; 2],
    weight: Lanes,
}

impl<const P2: bool> Streamline<P2> {
    #[inline(always)]
    pub fn apply(&self, x: [Lanes; 4]) -> [Lanes; 4] {
        let mut result = [Lanes::ZERO; 4];
        for row in &self.rows[..1 + usize::from(P2)] {
            let jump = (row[1] * (x[1] - x[0]) + row[2] * (x[2] - x[0]) + row[3] * (x[3] - x[0])) * self.weight;
            for k in 0..4 {
                result[k] += row[k] * jump;
            }
        }
        result
    }

    /// A bound of the absolute sum of each row of the matrix.
    #[inline(always)]
    pub fn row_sums(&self) -> [Lanes; 4] {
        let mut result = [Lanes::ZERO; 4];
        for row in &self.rows {
            let total = (row[0].abs() + row[1].abs() + row[2].abs() + row[3].abs()) * self.weight;
            for k in 0..4 {
                result[k] += row[k].abs() * total;
            }
        }
        result
    }
}

/// x . y, for a y whose entries sum to zero.
#[inline(always)]
pub fn work(x: [Lanes; 4], y: [Lanes; 4]) -> Lanes {
    y[1] * (x[1] - x[0]) + y[2] * (x[2] - x[0]) + y[3] * (x[3] - x[0])
}

impl Block {
    #[inline(always)]
    pub fn shape(&self, cells: &Cells) -> &Shape {
        &self.shapes[cells.shape as usize]
    }

    #[inline(always)]
    pub fn edge_shape(&self, edges: &Edges) -> &EdgeShape {
        &self.edge_shapes[edges.shape as usize]
    }

    #[inline(always)]
    pub fn sides(&self, edges: &Edges) -> &[Cells; 2] {
        &self.sides[edges.number as usize]
    }

    #[inline(always)]
    pub fn at_corners(&self, cells: &Cells, x: &[f64]) -> [Lanes; 3] {
        let [a, b, c] = cells.corners;
        [self.indices.load(x, a), self.indices.load(x, b), self.indices.load(x, c)]
    }

    #[inline(always)]
    pub fn at_vertices(&self, edges: &Edges, x: &[f64]) -> [Lanes; 4] {
        let ([i, j, a, b], indices) = (edges.vertices, &self.indices);
        [indices.load(x, i), indices.load(x, j), indices.load(x, a), indices.load(x, b)]
    }

    #[inline(always)]
    pub fn velocity<const P2: bool>(&self, cells: &Cells, Velocity { stream, mean }: Velocity) -> Local<P2> {
        let shape = self.shape(cells);
        if !P2 {
            let slope = shape.gradient(self.at_corners(cells, stream));
            return Local([[slope[1] + mean[0], -slope[0] + mean[1]]; 3]);
        }
        let (basis, mut psi, mut velocity) = (shape.basis(), [Lanes::ZERO; 6], [[Lanes::ZERO; 2]; 3]);
        for node in 0..6 {
            psi[node] = self.indices.load(stream, self.nodes[cells.number as usize][node]);
        }
        for a in 0..3 {
            // The derivatives along the two edges that leave corner a.
            let (b, c) = ((a + 1) % 3, (a + 2) % 3);
            let to_b = (psi[3 + c] - psi[a]) * 4.0 - (psi[b] - psi[a]);
            let to_c = (psi[3 + b] - psi[a]) * 4.0 - (psi[c] - psi[a]);
            velocity[a] = [
                to_b * basis[b][1] + to_c * basis[c][1] + mean[0],
                -(to_b * basis[b][0] + to_c * basis[c][0]) + mean[1],
            ];
            keep_lanes();
        }
        Local(velocity)
    }

    /// The integral over each edge of the squared jump of the streamfunction's normal derivative.
    #[inline(always)]
    pub fn slip_square<const P2: bool>(&self, edges: &Edges, velocity: Velocity) -> Lanes {
        let shape = self.edge_shape(edges);
        if !P2 {
            return shape.length * shape.normal_jump(self.at_vertices(edges, velocity.stream)).square();
        }
        // The normal velocity is continuous, so this is the whole jump of the velocity.
        let Local([_, far_j, far_i]) = self.velocity::<P2>(&self.sides(edges)[1], velocity);
        let Local([_, i, j]) =
            self.velocity::<P2>(&self.sides(edges)[0], velocity).minus(&Local([far_i, far_i, far_j]));
        shape.length * (inner(i, i) + inner(i, j) + inner(j, j)) * (1.0 / 3.0)
    }

    /// The streamline form times `factor`.
    #[inline(always)]
    pub fn streamline<const P2: bool>(&self, edges: &Edges, velocity: Velocity, factor: f64) -> Streamline<P2> {
        let [near, far] = self.sides(edges);
        let (u, v) = (self.velocity::<P2>(near, velocity).0, self.velocity::<P2>(far, velocity).0);
        let (f, g) = (self.shape(near).basis(), self.shape(far).basis());
        let (mut ends, mut rows) = ([[Lanes::ZERO; 4]; 2], [[Lanes::ZERO; 4]; 2]);
        for end in 0..2 {
            let (u, v) = (u[1 + end], v[2 - end]);
            ends[end] =
                [inner(u, f[1]) - inner(v, g[2]), inner(u, f[2]) - inner(v, g[1]), inner(u, f[0]), -inner(v, g[0])];
        }
        rows[0] = ends[0];
        for k in 0..if P2 { 4 } else { 0 } {
            (rows[0][k], rows[1][k]) =
                ((ends[0][k] + ends[1][k]) * 0.5, (ends[1][k] - ends[0][k]) * 12f64.sqrt().recip());
        }
        let length = self.edge_shape(edges).length;
        Streamline { rows, weight: length.square() * length * factor }
    }

    /// (u . grad phi_j, phi_i) and (u . grad phi_i, phi_j) for the ends i and j of each edge.
    #[inline(always)]
    pub fn convection_pair<const P2: bool>(&self, edges: &Edges, velocity: Velocity) -> Pair {
        let mut pair = [Lanes::ZERO; 2];
        for side in 0..2 {
            let (shape, u) =
                (self.shape(&self.sides(edges)[side]), self.velocity::<P2>(&self.sides(edges)[side], velocity));
            pair[side] += shape.convection(&u, shape.gradients[1])[1];
            pair[1 - side] += shape.convection(&u, shape.gradients[0])[2];
        }
        pair
    }
}
