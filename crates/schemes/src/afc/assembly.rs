//! Fills in the operator for one step, and finds the residual of a guess in the same pass over the edges.
//!
//! The equations are (15) of Hajduk et al., with a force added. The mass m_ij is lumped unless the case asks for the
//! consistent one, and a_ij is the approximation (12). Sums run over the neighbours j of a vertex i:
//!
//! ```text
//! inertia       convection   viscous term   upwinding   pressure gradient   force
//! m_ij du_j/dt + (a_ij     +   nu s_ij    -  d_ij) u_j   +   c_ij p_j     =  f_i      (15a)
//!
//! divergence   pressure stabilisation
//! c_ij . u_j  -  d^p_ij p_j  =  0                                                     (15b)
//! ```

use super::field::{Field, View, update};
use super::operator::{Form, Operator, own};
use super::projected::{WidePart, overlapped_with_wide_part};
use super::stencil::{Rows, Stencil};
use super::surface::SurfaceEntry;
use super::sweep::{Out, Part, Results, reduction};
use super::transport::{Transport, viscous};
use crate::case::{Diffusion, Mass};
use crate::mesh::vector::{self, Vector};
use crate::simd::{LANES, Lanes, difference, dot, keep_lanes, scaled};

/// Bounds on sigma A.
#[derive(Clone, Copy, Debug, Default)]
pub struct OperatorBounds {
    /// The largest row sums of its symmetric and skew parts.
    pub symmetric: f64,
    pub skew: f64,
    /// The largest ratio of A's diagonal to m_i.
    pub stiffness: f64,
    /// The root mean square of the skew row sums.
    pub typical_skew: f64,
    /// The root mean square of K's row sums over m_i.
    pub typical_rate: f64,
}

reduction! {
    /// The sizes that an assembly finds on its way, for the tolerance and for the choice of solver.
    pub struct Norms {
        sums {
            /// The square of the old or the new velocity, whichever is larger.
            velocity_square,
            /// The square of the row sums of sigma A's skew part.
            skew_square,
            /// The square of K's row sums over m_i.
            rate_square,
            /// The square of the force's share of the residual.
            force_square,
        }
        maxima {
            /// The row sums of sigma A's symmetric part.
            symmetric,
            /// The row sums of sigma A's skew part.
            skew,
            /// The ratio of A's diagonal to m_i.
            stiffness,
        }
    }
}

/// The work per time along this rank's boundary, by the term of the budget that it belongs to.
#[derive(Clone, Copy, Debug, Default)]
pub struct SurfacePower {
    pub flux: f64,
    pub viscous: f64,
}

/// What a step starts from.
#[derive(Clone, Copy)]
pub struct Start<'a> {
    pub old: View<'a>,
    pub transport: Transport<'a>,
    /// The integral of phi_i times the force, if there is one.
    pub load: Option<&'a [f64]>,
}

impl<const D: usize> Operator<D> {
    /// Writes the matrix values, and sets `residual` to what `guess` leaves of the equations, before any boundary
    /// condition. It updates the ghosts of `guess`. Collective.
    pub fn assemble(&mut self, start: Start, guess: &mut Field, residual: &mut [f64]) -> Norms {
        let (stencil, form, stabilization, values) = (&self.stencil, self.form, &self.stabilization, &mut self.values);
        let projection = self.projection.as_mut().zip(form.stabilization.projected_share());
        let fields = (D + 1, &guess.owned[..], &mut guess.ghosts[..]);
        let norms = overlapped_with_wide_part(projection, (stencil, &mut self.halo), fields, |part, x, wide| {
            Assembler { form, start, x, stabilization, wide }.sweep(
                stencil,
                part,
                Out::both(residual).with_values(values),
            )
        });
        self.assemble_surface(start, guess.view(), residual);
        norms
    }

    /// As `assemble`, for the momentum rows on the boundary and a state whose ghosts are current.
    pub fn assemble_boundary(&mut self, start: Start, state: View, residual: &mut [f64]) -> SurfacePower {
        let out = Out::both(residual).with_values(&mut self.values);
        let (stabilization, wide) = (&self.stabilization[..], WidePart::default());
        let assembler = Assembler { form: self.form, start, x: state, stabilization, wide };
        assembler.sweep(&self.stencil, Part::Boundary, out);
        self.assemble_surface(start, state, residual)
    }

    /// Adds the `SurfaceTerms` to the matrix values and to the residual.
    fn assemble_surface(&mut self, start: Start, x: View, residual: &mut [f64]) -> SurfacePower {
        let (stencil, Form { dt, theta, nu, .. }, mut power) = (&self.stencil, self.form, SurfacePower::default());
        let velocity = |vertex: usize| {
            let before = stencil.vector_at(start.old, vertex);
            vector::add_scaled(before, theta, vector::sub(stencil.vector_at(x, vertex), before))
        };
        let mut push = |row: usize, scale: f64, term: Vector| {
            update::<D>(residual, stencil.owned, row, |r| vector::add_scaled(r, -dt * scale, term));
            -vector::dot(velocity(row), term)
        };
        if let Some(advecting) = start.transport.advecting_velocity.filter(|_| start.transport.implicit) {
            for &SurfaceEntry { row, column, entry, value } in &self.surface.crossings {
                let [diagonal, coupling] = value.convection([row, column].map(|end| stencil.vector_at(advecting, end)));
                let first = stencil.slot(row / LANES);
                self.values[first].0[row % LANES] += theta * dt * diagonal;
                self.values[first + entry].0[row % LANES] += theta * dt * coupling;
                let term = vector::add_scaled(velocity(row).map(|v| diagonal * v), coupling, velocity(column));
                power.flux += push(row, self.momentum_scale(row), term);
            }
            for &SurfaceEntry { row, column, entry, value } in &self.surface.downwind {
                let coupling = value.convection(stencil.vector_at(advecting, row));
                self.values[stencil.slot(row / LANES) + entry].0[row % LANES] += theta * dt * coupling;
                power.flux += push(row, self.momentum_scale(row), velocity(column).map(|v| coupling * v));
            }
        }
        for entry in &self.surface.curvature {
            let term = entry.times(velocity(entry.column)).map(|stress| nu * stress);
            power.viscous += push(entry.row, self.momentum_scale(entry.row), term);
        }
        power
    }
}

/// The terms of the momentum equation (15a) and of the continuity equation (15b) in the rows of one slice.
#[derive(Clone, Copy)]
struct Equations<const D: usize> {
    /// The sum of m_ij (u_j - old u_j).
    inertia: [Lanes; D],
    /// The sum of convection, the viscous term, upwinding and the pressure gradient, less the force.
    spatial: [Lanes; D],
    /// The divergence less the pressure stabilisation.
    continuity: Lanes,
}

/// Sums over the entries of a row beside the diagonal.
#[derive(Default)]
struct RowSums {
    /// The sum of the sizes of K's symmetric part, times theta dt, and of M.
    symmetric: Lanes,
    /// The sum of |a_ij|.
    convection: Lanes,
    /// The sum of d_ij.
    upwinding: Lanes,
}

/// The kernel that assembles a slice's rows for the guess `x`.
struct Assembler<'a> {
    form: Form,
    start: Start<'a>,
    x: View<'a>,
    /// The pressure stabilisation's d^p_ij: (17), or the part of the projected one within the stencil.
    stabilization: &'a [Lanes],
    wide: WidePart<'a>,
}

/// Each term has a short loop of its own over a slice's entries, so that its sums stay in registers.
impl Assembler<'_> {
    /// Writes A = M + theta dt K and its scale sigma to `values`, and returns the residuals
    /// -sigma (M (x - old) + dt K (old + theta (x - old)) + dt G p - dt load) and -kappa (C u - D p).
    #[inline(always)]
    fn slice<const D: usize>(&self, rows: &Rows<D>, values: &mut [Lanes], norms: &mut Norms) -> Results<D> {
        let (Form { dt, theta, nu, .. }, node, fma) = (self.form, rows.node, rows.fma);
        let (values, scale) = values.split_at_mut(rows.width());
        let sums = self.set_transport(rows, values);
        let rate = (sums.convection + values[0].abs()) * node.inverse_mass;
        let mut equations = self.add_transport_and_divergence(rows, values);
        self.add_pressure_gradient_and_stabilization(rows, &mut equations);
        let mass = self.add_inertia(rows, values, &mut equations);

        // Inflow through a traction boundary can cancel the diagonal.
        let diagonal = values[0].max(mass + viscous(rows, nu)(0) * (theta * dt));
        scale[0] = diagonal.reciprocal();
        let scale = scale[0];
        self.subtract_force(rows, scale, &mut equations, norms);
        let (old, new) = (rows.columns(0).vector::<D>(self.start.old), rows.columns(0).vector::<D>(self.x));
        let skew = sums.convection * scale * (theta * dt);
        norms.velocity_square += fma.dot(&old, &old).max(fma.dot(&new, &new)) * node.counted;
        norms.skew_square += skew * skew;
        norms.rate_square += rate * rate;
        norms.symmetric = norms.symmetric.max(sums.symmetric * scale + 1.0);
        norms.skew = norms.skew.max(skew);
        norms.stiffness = norms.stiffness.max(diagonal * node.inverse_mass);

        let momentum = fma.add_scaled(equations.inertia, Lanes::splat(dt), &equations.spatial);
        (scaled(momentum, -scale), -(equations.continuity * node.continuity_scale))
    }

    /// Sets `values` to K_ij = a_ij + nu s_ij - d_ij: convection plus the viscous term less upwinding.
    #[inline(always)]
    fn set_transport<const D: usize>(&self, rows: &Rows<D>, values: &mut [Lanes]) -> RowSums {
        let (Form { mass, dt, theta, nu, .. }, transport) = (self.form, &self.start.transport);
        let (viscous, mut sums) = (viscous(rows, nu), RowSums::default());
        // Without upwinding or a consistent mass, the viscous term is all of the symmetric part, and is added at once.
        let is_plain = transport.diffusion == Diffusion::None && mass != Some(Mass::Consistent);
        let share = Lanes::splat(f64::from(is_plain));
        let has_convection = transport.convection(
            rows,
            #[inline(always)]
            |j, convection| {
                values[j] = rows.fma.add(convection, share, viscous(j));
                sums.convection += convection.abs();
            },
        );
        if !has_convection {
            for j in 1..rows.width() {
                values[j] = share * viscous(j);
                keep_lanes();
            }
        }
        if is_plain {
            sums.symmetric = rows.node.conductance * (nu * theta * dt);
        } else {
            for j in 1..rows.width() {
                let mut upwinding = Lanes::ZERO;
                if transport.diffusion != Diffusion::None {
                    upwinding = transport.upwinding(rows, j, values[j]);
                }
                let diffusion = viscous(j) - upwinding;
                let inertia = if mass == Some(Mass::Consistent) { rows.mass()[j] } else { Lanes::ZERO };
                values[j] += diffusion;
                sums.symmetric += (diffusion * (theta * dt) + inertia).abs();
                sums.upwinding += upwinding;
            }
        }
        // The rows of the artificial diffusion sum to zero, by (14a).
        values[0] = transport.boundary_convection(rows) + viscous(0) + sums.upwinding;
        sums
    }

    /// The sums of K_ij (old + theta (x - old))_j and of c_ij . x_j. It turns K in `values` into theta dt K.
    #[inline(always)]
    fn add_transport_and_divergence<const D: usize>(&self, rows: &Rows<D>, values: &mut [Lanes]) -> Equations<D> {
        let (Form { dt, theta, .. }, old, x, fma) = (self.form, self.start.old, self.x, rows.fma);
        let (divergence, mut spatial, mut continuity) = (rows.divergence(), [Lanes::ZERO; D], Lanes::ZERO);
        for j in 0..rows.width() {
            let (old, new) = (rows.columns(j).vector(old), rows.columns(j).vector(x));
            spatial =
                fma.add_scaled(spatial, values[j], &fma.add_scaled(old, Lanes::splat(theta), &difference(new, &old)));
            continuity = fma.add_dot(continuity, &divergence[j], &new);
            values[j] = values[j] * (theta * dt);
        }
        Equations { inertia: [Lanes::ZERO; D], spatial, continuity }
    }

    /// Adds the pressure gradient -c_ji p_j, which is c_ij p_j unless both vertices are on the boundary, and subtracts the
    /// pressure stabilisation.
    #[inline(always)]
    fn add_pressure_gradient_and_stabilization<const D: usize>(&self, rows: &Rows<D>, equations: &mut Equations<D>) {
        let (gradient, stabilization, x, fma) = (rows.gradient(), rows.shared(self.stabilization), self.x, rows.fma);
        let centre = rows.columns(0).scalar(x, D);
        for j in 0..rows.width() {
            let p = rows.columns(j).scalar(x, D);
            equations.spatial = fma.add_scaled(equations.spatial, p, &gradient[j]);
            equations.continuity = fma.add(equations.continuity, stabilization[j], centre - p);
        }
        equations.continuity = self.wide.add_to(rows, equations.continuity);
    }

    /// Adds m_ij (u_j - old u_j) to the equations and M to `values`, and returns M's diagonal.
    #[inline(always)]
    fn add_inertia<const D: usize>(&self, rows: &Rows<D>, values: &mut [Lanes], equations: &mut Equations<D>) -> Lanes {
        let masses = match self.form.mass {
            Some(Mass::Consistent) => rows.mass(),
            Some(Mass::Lumped) => std::slice::from_ref(&rows.node.mass),
            None => return Lanes::ZERO,
        };
        for (j, &mass) in masses.iter().enumerate() {
            let change = difference(rows.columns(j).vector(self.x), &rows.columns(j).vector(self.start.old));
            equations.inertia = rows.fma.add_scaled(equations.inertia, mass, &change);
            values[j] += mass;
        }
        masses[0]
    }

    /// Moves the integral of phi_i times the body force to the left-hand side.
    #[inline(always)]
    fn subtract_force<const D: usize>(
        &self,
        rows: &Rows<D>,
        scale: Lanes,
        equations: &mut Equations<D>,
        norms: &mut Norms,
    ) {
        if let Some(load) = self.start.load {
            let load = own(rows, load);
            equations.spatial = difference(equations.spatial, &load);
            let force = scaled(load, scale * rows.node.counted * self.form.dt);
            norms.force_square += dot(&force, &force);
        }
    }

    /// One pass over the edges gives the matrix, its norms and the residual.
    fn sweep<const D: usize>(&self, stencil: &Stencil<D>, part: Part, out: Out<D>) -> Norms {
        stencil.sweep(
            part,
            out,
            #[inline(always)]
            |rows, values, norms| self.slice(&rows, values, norms),
        )
    }
}
