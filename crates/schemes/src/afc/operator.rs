//! The linear system of one step (Hajduk et al., section 2.3), and its products with vectors.
//!
//! ```text
//! sigma (A u + dt G p) = ...     A = M + theta dt K,  G = -C^T
//! kappa (C u - D p)    = 0
//! ```
//! The scales sigma and kappa give every row the unit of a velocity. One scalar A serves all components, but for
//! the few entries on a curved slip wall.

use super::boundary::Boundary;
use super::coefficients::Integration;
use super::field::{View, read, update};
use super::projected::{FlowScales, Projection, WidePart, overlapped_with_wide_part};
use super::stencil::{Rows, Stencil};
use super::surface::SurfaceTerms;
use super::sweep::{Out, Results, overlapped};
use crate::Result;
use crate::case::Mass;
use crate::mesh::Mesh;
use crate::mesh::vector::{self, Vector, sub};
use crate::parallel::{Comm, Halo};
use crate::physics::{Constraint, ProblemData};
use crate::simd::{LANES, Lanes, dispatch, dot, each, keep_lanes, scaled, vectors};

/// The operator D.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stabilization {
    /// (17), with omega_ij = 1 / (omega[0] + omega[1] |x_j - x_i|). With `narrow` it weighs `Coupling::narrow_mass` in
    /// place of m_ij.
    BeckerHansbo { omega: [f64; 2], narrow: bool },
    /// `share` times that of `Projection`. For the share, see `Relaxation`.
    Projected { mean_tau: f64, share: f64 },
}

impl Default for Stabilization {
    fn default() -> Self {
        Self::NONE
    }
}

impl Stabilization {
    pub const NONE: Self = Self::BeckerHansbo { omega: [f64::INFINITY, 0.0], narrow: false };

    /// The numbers that D is in proportion to, or their inverses.
    pub fn strengths(self) -> [f64; 2] {
        match self {
            Self::BeckerHansbo { omega, .. } => omega,
            Self::Projected { mean_tau, share } => [mean_tau * share, 0.0],
        }
    }

    /// The share of the projected stabilisation, if that is the one.
    pub fn projected_share(self) -> Option<f64> {
        if let Self::Projected { share, .. } = self { Some(share) } else { None }
    }
}

/// The numbers that shape the system. A steady one has no mass, and dt = theta = 1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Form {
    pub mass: Option<Mass>,
    pub dt: f64,
    pub theta: f64,
    pub nu: f64,
    pub stabilization: Stabilization,
}

pub struct Operator<const D: usize> {
    pub comm: Comm,
    pub stencil: Stencil<D>,
    pub form: Form,
    /// The pressure's d^p_ij for j other than i, in parallel with the stencil's entries. The projection adds a wider part.
    pub stabilization: Vec<Lanes>,
    pub projection: Option<Projection<D>>,
    pub surface: SurfaceTerms,
    /// A, and sigma.
    pub values: Vec<Lanes>,
    pub constraints: Vec<(usize, Constraint)>,
    /// Of those, the vertices that have no free direction, and the others.
    fixed: Vec<u32>,
    sliding: Vec<(usize, Constraint)>,
    pub halo: Halo,
    ghosts: Vec<f64>,
}

/// sigma A x for the velocity planes of `x`, from all of the operator's `values`.
#[inline(always)]
fn velocity_product<const D: usize>(rows: &Rows<D>, values: &[Lanes], x: View) -> [Lanes; D] {
    let ((values, scale), mut sum) = (rows.values(values), [Lanes::ZERO; D]);
    for j in 0..rows.width() {
        sum = rows.fma.add_scaled(sum, values[j], &rows.columns(j).vector(x));
    }
    scaled(sum, scale)
}

/// The first `D` planes of `owned` at a slice's own rows.
#[inline(always)]
pub fn own<const D: usize>(rows: &Rows<D>, owned: &[f64]) -> [Lanes; D] {
    rows.columns(0).vector(View { owned, ghosts: &[] })
}

impl<const D: usize> Operator<D> {
    /// Collective.
    pub fn new(
        mesh: &Mesh,
        boundary: &Boundary,
        data: &ProblemData,
        integration: Integration,
        is_projected: bool,
    ) -> Result<Self> {
        let (mut stencil, mut halo) = (Stencil::new(mesh, &boundary.nodes, integration), mesh.vertices.halo(D + 1));
        let constraints: Vec<_> =
            boundary.nodes.iter().filter_map(|node| Some((node.vertex, node.constraint?))).collect();
        let (fixed, sliding): (Vec<_>, _) = constraints.iter().partition(|(_, constraint)| constraint.is_fixed());
        // The other stabilisation couples all corners of a cell.
        if integration == Integration::Nodal && is_projected {
            stencil.skip_empty_entries();
        }
        Ok(Self {
            comm: mesh.comm,
            form: Form::default(),
            stabilization: vec![Lanes::ZERO; stencil.coefficients.mass.len()],
            projection: None,
            surface: SurfaceTerms::new(&stencil, boundary, data, &mut halo, is_projected)?,
            values: vec![Lanes::ZERO; stencil.slot(stencil.slices.len())],
            constraints,
            fixed: fixed.into_iter().map(|(vertex, _)| vertex as u32).collect(),
            sliding,
            halo,
            ghosts: vec![0.0; (D + 1) * stencil.ghosts],
            stencil,
        })
    }

    /// Readies the projected stabilisation for a form, and returns its mean tau. Collective.
    pub fn set_flow_scales(&mut self, mesh: &Mesh, scales: FlowScales) -> f64 {
        let projection = self.projection.get_or_insert_with(|| Projection::new(mesh, &self.stencil, &mut self.halo));
        if projection.set_scales(mesh, &self.stencil, scales) {
            self.form.stabilization = Stabilization::NONE;
        }
        projection.mean_tau
    }

    pub fn set_form(&mut self, form: Form) {
        if std::mem::replace(&mut self.form, form).stabilization == form.stabilization {
            return;
        }
        match form.stabilization {
            Stabilization::BeckerHansbo { omega, narrow } => {
                let all = &self.stencil.coefficients;
                let masses = if narrow { &all.narrow_mass } else { &all.mass };
                for ((d, &mass), offset) in self.stabilization.iter_mut().zip(masses).zip(&all.offset) {
                    let weight = |length: f64| if length > 0.0 { 1.0 / (omega[0] + omega[1] * length) } else { 0.0 };
                    *d = mass * dot(offset, offset).sqrt().map(weight);
                }
            }
            Stabilization::Projected { share, .. } => {
                let couplings = self.projection.iter().flat_map(|projection| &projection.couplings);
                self.stabilization.iter_mut().zip(couplings).for_each(|(d, &coupling)| *d = coupling * share);
            }
        }
    }

    /// Adds the viscous term of curved slip walls, after a product has fetched the ghosts of `x`.
    fn add_curvature(&self, x: &[f64], y: &mut [f64]) {
        let (x, Form { dt, theta, nu, .. }) = (View { owned: x, ghosts: &self.ghosts }, self.form);
        for entry in &self.surface.curvature {
            let stress = entry.times(self.stencil.vector_at(x, entry.column));
            let factor = theta * dt * nu * self.momentum_scale(entry.row);
            update::<D>(y, self.stencil.owned, entry.row, |y| vector::add_scaled(y, factor, stress));
        }
    }

    /// An entry of A in an owned row of `Stencil::row`.
    pub fn value(&self, row: usize, entry: usize) -> f64 {
        let values = &self.values[self.stencil.slot(row / LANES)..self.stencil.slot(row / LANES + 1) - 1];
        values.get(entry).map_or(0.0, |value| value.0[row % LANES])
    }

    /// sigma of an owned row.
    pub fn momentum_scale(&self, row: usize) -> f64 {
        self.values[self.stencil.slot(row / LANES + 1) - 1].0[row % LANES]
    }

    /// kappa of an owned row.
    pub fn continuity_scale(&self, row: usize) -> f64 {
        self.stencil.rows(row / LANES).node.continuity_scale.0[row % LANES]
    }

    pub fn constraint(&self, row: usize) -> Option<Constraint> {
        self.constraints.binary_search_by_key(&row, |(vertex, _)| *vertex).ok().map(|at| self.constraints[at].1)
    }

    /// The integral of phi_i n over the boundary, for an owned row.
    pub fn normal(&self, row: usize) -> Vector {
        let normal = &self.stencil.rows(row / LANES).node.normal;
        std::array::from_fn(|k| normal.get(k).map_or(0.0, |lanes| lanes.0[row % LANES]))
    }

    /// What an open boundary adds to the diagonal of C M_L^-1 C^T, which holds the pressure there.
    pub fn openness(&self, row: usize) -> f64 {
        let open = self.constraint(row).map_or(self.normal(row), |constraint| constraint.project(self.normal(row)));
        vector::dot(open, open) / self.stencil.lumped[row]
    }

    /// The share of the projected stabilisation's tau that acts at an owned row.
    pub fn projected_tau(&self, row: usize) -> f64 {
        let share = self.form.stabilization.projected_share().unwrap_or(0.0);
        self.projection.as_ref().map_or(0.0, |projection| share * projection.tau.owned[row])
    }

    /// Takes the blocked directions out of the velocity planes of `y`.
    pub fn project(&self, y: &mut [f64]) {
        let n = self.stencil.owned;
        (0..D).for_each(|k| self.fixed.iter().for_each(|&vertex| y[k * n + vertex as usize] = 0.0));
        self.sliding.iter().for_each(|(vertex, constraint)| update::<D>(y, n, *vertex, |y| constraint.project(y)));
    }

    /// In blocked directions, the operator is the identity.
    fn constrain(&self, x: &[f64], y: &mut [f64]) {
        let n = self.stencil.owned;
        (0..D).for_each(|k| self.fixed.iter().map(|&vertex| k * n + vertex as usize).for_each(|at| y[at] = x[at]));
        for (vertex, constraint) in &self.sliding {
            let x = read::<D>(x, n, *vertex);
            update::<D>(y, n, *vertex, |y| vector::add_scaled(x, 1.0, constraint.project(sub(y, x))));
        }
    }

    /// Sweeps over `planes` fields in `x` with a kernel that also gets the values. Collective.
    fn product(
        &mut self,
        planes: usize,
        x: &[f64],
        mut out: Out<D>,
        kernel: impl Fn(&Rows<D>, View, &[Lanes]) -> Results<D> + Sync,
    ) {
        let (stencil, values) = (&self.stencil, &self.values);
        overlapped(&mut self.halo, planes, x, &mut self.ghosts, |part, x| {
            stencil.sweep(
                part,
                out.lend(),
                #[inline(always)]
                |rows, _, _: &mut ()| kernel(&rows, x, values),
            )
        });
    }

    /// The same for fields that end with a pressure, and a kernel that also gets the stabilisation and its wide part.
    fn stabilized_product(
        &mut self,
        planes: usize,
        x: &[f64],
        mut out: Out<D>,
        kernel: impl Fn(&Rows<D>, View, &[Lanes], (&[Lanes], WidePart)) -> Results<D> + Sync,
    ) {
        let (stencil, values, stabilization) = (&self.stencil, &self.values, &self.stabilization);
        let projection = self.projection.as_mut().zip(self.form.stabilization.projected_share());
        overlapped_with_wide_part(
            projection,
            (stencil, &mut self.halo),
            (planes, x, &mut self.ghosts),
            |part, x, wide| {
                stencil.sweep(
                    part,
                    out.lend(),
                    #[inline(always)]
                    |rows, _, _: &mut ()| kernel(&rows, x, values, (rows.shared(stabilization), wide)),
                )
            },
        );
    }

    /// The whole operator. Collective, like all products.
    pub fn apply(&mut self, x: &[f64], y: &mut [f64]) {
        let dt = self.form.dt;
        self.stabilized_product(
            D + 1,
            x,
            Out::both(y),
            #[inline(always)]
            |rows, x, values, (stabilization, wide)| {
                let (values, scale) = rows.values(values);
                let (fma, divergence, gradient) = (rows.fma, rows.divergence(), rows.gradient());
                let (centre, mut momentum, mut continuity) =
                    (rows.columns(0).scalar(x, D), [Lanes::ZERO; D], Lanes::ZERO);
                for j in 0..rows.width() {
                    let p = rows.columns(j).scalar(x, D);
                    momentum = fma.add_scaled(momentum, p, &gradient[j]);
                    continuity = fma.add(continuity, stabilization[j], centre - p);
                }
                momentum = scaled(momentum, Lanes::splat(dt));
                for j in 0..rows.width() {
                    let u = rows.columns(j).vector(x);
                    momentum = fma.add_scaled(momentum, values[j], &u);
                    continuity = fma.add_dot(continuity, &divergence[j], &u);
                }
                (scaled(momentum, scale), wide.add_to(rows, continuity) * rows.node.continuity_scale)
            },
        );
        self.add_curvature(x, y);
        self.constrain(x, y);
    }

    pub fn apply_velocity(&mut self, x: &[f64], y: &mut [f64]) {
        self.product(
            D,
            x,
            Out::new(y, &mut []),
            #[inline(always)]
            |rows, x, values| (velocity_product(rows, values, x), Lanes::ZERO),
        );
        self.constrain(x, y);
    }

    /// Copies sigma A in single precision, for `relax`.
    pub fn narrow(&self, narrow: &mut Vec<[f32; LANES]>) {
        narrow.resize(self.stencil.entries(), [0.0; LANES]);
        dispatch(
            #[inline(always)]
            |_| {
                let mut slots = narrow.iter_mut();
                for slice in 0..self.stencil.slices.len() {
                    let (values, scale) = self.stencil.rows(slice).values(&self.values);
                    for (&value, slot) in values.iter().zip(&mut slots) {
                        *slot = (value * scale).narrow();
                        keep_lanes();
                    }
                }
            },
        );
    }

    /// y = a A x + b x + c r + d previous, in the free directions: one sweep of a polynomial iteration. It is bound by
    /// memory, so it takes A from `narrow` unless that is empty.
    pub fn relax(
        &mut self,
        [a, b, c, d]: [f64; 4],
        [x, r, previous]: [&[f64]; 3],
        narrow: &[[f32; LANES]],
        y: &mut [f64],
    ) {
        self.product(
            D,
            x,
            Out::new(y, &mut []),
            #[inline(always)]
            |rows, x, values| {
                let mut product = [Lanes::ZERO; D];
                if narrow.is_empty() {
                    product = velocity_product(rows, values, x);
                } else {
                    for (j, value) in rows.linked(narrow).iter().enumerate() {
                        product = rows.fma.add_scaled(product, Lanes::widen(value), &rows.columns(j).vector(x));
                    }
                }
                let (x, r, previous) = (own(rows, x.owned), own(rows, r), own(rows, previous));
                (
                    each(
                        #[inline(always)]
                        |k| product[k] * a + x[k] * b + r[k] * c + previous[k] * d,
                    ),
                    Lanes::ZERO,
                )
            },
        );
        self.project(y);
    }

    /// sigma dt G p, for a preconditioner: off a box it has single precision.
    pub fn apply_gradient(&mut self, p: &[f64], y: &mut [f64]) {
        self.gradient_product(self.form.dt, p, Out::new(y, &mut []));
        self.project(y);
    }

    /// Subtracts that product from a velocity that has no part in blocked directions.
    pub fn subtract_gradient(&mut self, p: &[f64], velocity: &mut [f64]) {
        self.gradient_product(-self.form.dt, p, Out::new(velocity, &mut []).adding());
        self.project(velocity);
    }

    /// About `factor` times sigma G p.
    fn gradient_product(&mut self, factor: f64, p: &[f64], out: Out<D>) {
        self.product(
            1,
            p,
            out,
            #[inline(always)]
            |rows, p, values| (scaled(rows.rough_gradient_of(p), rows.scale(values) * factor), Lanes::ZERO),
        );
    }

    /// kappa C u, as rough as `apply_gradient`.
    pub fn apply_divergence(&mut self, u: &[f64], y: &mut [f64]) {
        self.product(
            D,
            u,
            Out::new(&mut [], y),
            #[inline(always)]
            |rows, u, _| ([Lanes::ZERO; D], rows.contract(u, rows.rough_divergence()) * rows.node.continuity_scale),
        );
    }

    pub fn apply_stabilization(&mut self, p: &[f64], y: &mut [f64]) {
        self.stabilized_product(
            1,
            p,
            Out::new(&mut [], y),
            #[inline(always)]
            |rows, p, _, (stabilization, wide)| {
                let (centre, mut sum) = (rows.columns(0).scalar(p, 0), Lanes::ZERO);
                for j in 1..rows.width() {
                    sum += stabilization[j] * (centre - rows.columns(j).scalar(p, 0));
                }
                ([Lanes::ZERO; D], wide.add_to(rows, sum) * rows.node.continuity_scale)
            },
        );
    }

    /// The unscaled mass matrix times the velocity planes of `u`.
    pub fn apply_mass(&mut self, mass: Mass, u: &[f64], y: &mut [f64]) {
        let (n, lumped) = (self.stencil.owned, &self.stencil.lumped);
        if mass == Mass::Lumped {
            return (0..D)
                .for_each(|k| vectors::update(&mut y[k * n..][..n], [&u[k * n..], lumped], |_, [u, m]| m * u));
        }
        self.product(
            D,
            u,
            Out::new(y, &mut []),
            #[inline(always)]
            |rows, u, _| {
                let (rows, mut sum) = (rows.whole(), [Lanes::ZERO; D]);
                for j in 0..rows.width() {
                    sum = rows.fma.add_scaled(sum, rows.mass()[j], &rows.columns(j).vector(u));
                }
                (sum, Lanes::ZERO)
            },
        );
    }
}
