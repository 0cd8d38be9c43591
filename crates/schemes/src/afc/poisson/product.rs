//! The product with S = tau C M_L^-1 C^T - D, in two sweeps and without a matrix.

use crate::afc::field::{Field, View, read, update};
use crate::afc::operator::Operator;
use crate::afc::stencil::Stencil;
use crate::afc::sweep::{Out, Part, overlapped};
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, dot as scalar_product, sub};
use crate::physics::Constraint;
use crate::simd::{Lanes, scaled};

/// A vertex on the boundary whose velocity is not fixed in all directions.
struct Moving {
    vertex: usize,
    constraint: Option<Constraint>,
    normal: Vector,
    /// The velocity that the last pressure gave it, negated.
    pull: Vector,
}

pub struct SchurProduct<const D: usize> {
    tau: f64,
    moving: Vec<Moving>,
    /// Whether each vertex is inside the domain, where the velocity is free and G equals C.
    is_inner: Vec<bool>,
    /// What turns C p into `flux`.
    weights: Vec<f64>,
    /// The velocity that the pressure drives, plus the projected gradient.
    flux: Field,
    gradient: Vec<f64>,
    ghosts: Vec<f64>,
}

impl<const D: usize> SchurProduct<D> {
    /// It needs a `set` before its first use.
    pub fn new(mesh: &Mesh, operator: &Operator<D>) -> Self {
        let (n, mut moving, mut is_inner) = (operator.stencil.owned, Vec::new(), Vec::new());
        for vertex in 0..n {
            let (normal, constraint) = (operator.normal(vertex), operator.constraint(vertex));
            is_inner.push(constraint.is_none() && normal == [0.0; 3]);
            if !is_inner[vertex] && constraint.is_none_or(|constraint| constraint.free != [[0.0; 3]; 3]) {
                moving.push(Moving { vertex, constraint, normal, pull: [0.0; 3] });
            }
        }
        Self {
            tau: 0.0,
            moving,
            is_inner,
            weights: vec![0.0; n],
            flux: Field::zeros(&mesh.vertices, D),
            gradient: vec![0.0; D * n],
            ghosts: vec![0.0; operator.stencil.ghosts],
        }
    }

    /// Takes `tau`, and the operator's present stabilisation.
    pub fn set(&mut self, operator: &Operator<D>, tau: f64) {
        self.tau = tau;
        for (i, weight) in self.weights.iter_mut().enumerate() {
            *weight = (operator.projected_tau(i) - tau * f64::from(self.is_inner[i])) / operator.stencil.lumped[i];
        }
    }

    /// About the diagonal of S. That of the wide Laplacian is near a quarter of the compact one's.
    pub fn diagonal(&self, operator: &Operator<D>) -> Vec<f64> {
        let entry = |i: usize| {
            let (rows, lane, _) = operator.stencil.row(i);
            (0.25 * self.tau + operator.projected_tau(i)) * rows.stiffness()[0].0[lane]
                + self.tau * operator.openness(i)
        };
        (0..self.weights.len()).map(entry).collect()
    }

    /// Collective.
    pub fn apply(&mut self, operator: &mut Operator<D>, p: &[f64], y: &mut [f64]) {
        let Operator { stencil, halo, stabilization, .. } = operator;
        let Self { moving, weights, flux, gradient, ghosts, .. } = self;
        // The first sweep also gives the part of -D p within the stencil.
        overlapped(halo, 1, p, ghosts, |part, p| {
            stencil.sweep(
                part,
                Out::new(&mut flux.owned, y),
                #[inline(always)]
                |rows, _, _: &mut ()| {
                    let (centre, couplings) = (rows.columns(0).scalar(p, 0), rows.shared(stabilization));
                    let (divergence, mut sum, mut compact) = (rows.rough_divergence(), [Lanes::ZERO; D], Lanes::ZERO);
                    for j in 1..rows.width() {
                        let rise = rows.columns(j).scalar(p, 0) - centre;
                        sum = rows.fma.add_scaled(sum, rise, &divergence.at(j));
                        compact = rows.fma.add(compact, couplings[j], rise);
                    }
                    (scaled(sum, rows.columns(0).scalar(View { owned: weights, ghosts: &[] }, 0)), -compact)
                },
            )
        });
        if !moving.is_empty() {
            stencil.gradient(Part::Boundary, View { owned: p, ghosts }, gradient);
        }
        for Moving { vertex, constraint, pull, .. } in moving.iter_mut() {
            let free = read::<D>(gradient, stencil.owned, *vertex).map(|g| g * self.tau / stencil.lumped[*vertex]);
            *pull = constraint.map_or(free, |constraint| constraint.project(free));
            update::<D>(&mut flux.owned, stencil.owned, *vertex, |flux| sub(flux, *pull));
        }
        overlapped(halo, D, &flux.owned, &mut flux.ghosts, |part, flux| {
            stencil.sweep(
                part,
                Out::new(&mut [], y).adding(),
                #[inline(always)]
                |rows, _, _: &mut ()| ([Lanes::ZERO; D], rows.contract(flux, rows.rough_gradient())),
            )
        });
        // The sweep took G for C. Their difference is the flow through the boundary, which is lumped here.
        moving.iter().for_each(|node| y[node.vertex] -= scalar_product(node.normal, node.pull));
    }
}

impl<const D: usize> Stencil<D> {
    fn gradient(&self, part: Part, p: View, gradient: &mut [f64]) {
        self.sweep(
            part,
            Out::new(gradient, &mut []),
            #[inline(always)]
            |rows, _, _: &mut ()| (rows.rough_gradient_of(p), Lanes::ZERO),
        );
    }
}
