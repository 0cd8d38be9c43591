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
use super::stencil::{Columns, Rows, Stencil};
use super::surface::SurfaceEntry;
use super::sweep::{Out, Part, Results, overlapped, reduction};
use super::transport::{EdgeTransport, Transport, viscous};
use crate::case::Mass;
use crate::mesh::vector::{self, Vector};
use crate::simd::{LANES, Lanes, add_scaled, difference, dot, scaled};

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
        let norms = overlapped(&mut self.halo, D + 1, &guess.owned, &mut guess.ghosts, |part, guess| {
            Assembler { form, start, x: guess, stabilization }.sweep(
                stencil,
                part,
                Out::both(residual).with_values(values),
            )
        });
        if let (Some(projection), Some(share)) = (&mut self.projection, form.stabilization.projected_share()) {
            let continuity = &mut residual[D * stencil.owned..];
            projection.add_wide_part(stencil, &mut self.halo, (guess.view(), D), -share, continuity);
        }
        self.assemble_surface(start, guess.view(), residual);
        norms
    }

    /// As `assemble`, for the momentum rows on the boundary and a state whose ghosts are current.
    pub fn assemble_boundary(&mut self, start: Start, state: View, residual: &mut [f64]) -> SurfacePower {
        let out = Out::both(residual).with_values(&mut self.values);
        let assembler = Assembler { form: self.form, start, x: state, stabilization: &self.stabilization };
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
struct Equations<const D: usize> {
    /// The sum of m_ij (u_j - old u_j).
    inertia: [Lanes; D],
    /// The sum of convection, the viscous term, upwinding and the pressure gradient, less the force.
    spatial: [Lanes; D],
    /// The divergence less the pressure stabilisation.
    continuity: Lanes,
}

impl<const D: usize> Equations<D> {
    /// Adds m_ij (u_j - old u_j).
    #[inline(always)]
    fn add_inertia(&mut self, mass: Lanes, u: &Velocity<D>) {
        self.inertia = add_scaled(self.inertia, mass, &u.change);
    }

    /// Adds K_ij u_j, where K_ij = a_ij + nu s_ij - d_ij is convection plus the viscous term less upwinding.
    #[inline(always)]
    fn add_transport(&mut self, coefficient: Lanes, u: &Velocity<D>, theta: f64) {
        self.spatial = add_scaled(self.spatial, coefficient, &add_scaled(u.old, Lanes::splat(theta), &u.change));
    }

    /// Adds -c_ji p_j, which is c_ij p_j unless both vertices are on the boundary.
    #[inline(always)]
    fn add_pressure_gradient(&mut self, gradient: &[Lanes; D], p: Lanes) {
        self.spatial = add_scaled(self.spatial, p, gradient);
    }

    /// Moves the integral of phi_i times the body force to the left-hand side.
    #[inline(always)]
    fn subtract_force(&mut self, load: &[Lanes; D]) {
        self.spatial = difference(self.spatial, load);
    }
}

/// The velocity at the columns of one entry.
struct Velocity<const D: usize> {
    old: [Lanes; D],
    new: [Lanes; D],
    change: [Lanes; D],
}

impl<const D: usize> Velocity<D> {
    #[inline(always)]
    fn at(columns: Columns, old: View, new: View) -> Self {
        let (old, new) = (columns.vector::<D>(old), columns.vector::<D>(new));
        Self { old, new, change: difference(new, &old) }
    }
}

/// Sums over the entries of a row beside the diagonal.
struct RowSums {
    /// The sum of the sizes of A's symmetric part.
    symmetric: Lanes,
    /// The sum of |a_ij|.
    convection: Lanes,
}

/// The kernel that assembles a slice's rows for the guess `x`.
struct Assembler<'a> {
    form: Form,
    start: Start<'a>,
    x: View<'a>,
    /// The pressure stabilisation's d^p_ij: (17), or the part of the projected one within the stencil.
    stabilization: &'a [Lanes],
}

impl Assembler<'_> {
    /// Writes A = M + theta dt K and its scale sigma to `values`, and returns the residuals
    /// -sigma (M (x - old) + dt K (old + theta (x - old)) + dt G p - dt load) and -kappa (C u - D p).
    #[inline(always)]
    fn slice<const D: usize>(&self, rows: &Rows<D>, values: &mut [Lanes], norms: &mut Norms) -> Results<D> {
        let (Form { dt, theta, nu, .. }, node, here) = (self.form, rows.node, rows.columns(0));
        let u = Velocity::at(here, self.start.old, self.x);
        let (mut equations, transport, sums) = self.neighbours(rows, &u.new, values);

        let mass = match self.form.mass {
            Some(Mass::Consistent) => rows.mass()[0],
            Some(Mass::Lumped) => node.mass,
            None => Lanes::ZERO,
        };
        equations.add_inertia(mass, &u);
        equations.add_transport(transport, &u, theta);
        values[0] = mass + transport * (theta * dt);
        // Inflow through a traction boundary can cancel the diagonal.
        let diagonal = values[0].max(mass + viscous(rows, 0, nu * (theta * dt)));
        let scale = diagonal.reciprocal();
        values[rows.width()] = scale;

        if let Some(load) = self.start.load {
            let load = own(rows, load);
            equations.subtract_force(&load);
            let force = scaled(load, scale * node.counted * dt);
            norms.force_square += dot(&force, &force);
        }
        let rate = (sums.convection + transport.abs()) * node.inverse_mass;
        let skew = sums.convection * scale * (theta * dt);
        norms.velocity_square += dot(&u.old, &u.old).max(dot(&u.new, &u.new)) * node.counted;
        norms.skew_square += skew * skew;
        norms.rate_square += rate * rate;
        norms.symmetric = norms.symmetric.max(sums.symmetric * scale + 1.0);
        norms.skew = norms.skew.max(skew);
        norms.stiffness = norms.stiffness.max(diagonal * node.inverse_mass);

        let momentum = add_scaled(equations.inertia, Lanes::splat(dt), &equations.spatial);
        (scaled(momentum, scale * -1.0), equations.continuity * node.continuity_scale * -1.0)
    }

    /// Writes the entries of A beside the diagonal. Returns the equations without the rows' own inertia, transport and
    /// force, the diagonal K_ii, and the row sums.
    #[inline(always)]
    fn neighbours<const D: usize>(
        &self,
        rows: &Rows<D>,
        u_here: &[Lanes; D],
        values: &mut [Lanes],
    ) -> (Equations<D>, Lanes, RowSums) {
        let (Form { mass, dt, theta, nu, .. }, Start { old, transport, .. }) = (self.form, &self.start);
        let (here, stabilization) = (rows.columns(0), rows.shared(self.stabilization));
        let (centre, p_here) = (transport.at::<D>(here), here.scalar(self.x, D));
        let mut equations = Equations {
            inertia: [Lanes::ZERO; D],
            spatial: scaled(rows.gradient()[0], p_here),
            continuity: dot(&rows.divergence()[0], u_here),
        };
        let mut diagonal = transport.boundary_convection(&centre, rows.node) + viscous(rows, 0, nu);
        let mut sums = RowSums { symmetric: Lanes::ZERO, convection: Lanes::ZERO };
        for j in 1..rows.width() {
            let columns = rows.columns(j);
            let EdgeTransport { convection, upwinding } = transport.edge(&centre, rows, j);
            let (u, p) = (Velocity::at(columns, *old, self.x), columns.scalar(self.x, D));
            let diffusion = viscous(rows, j, nu) - upwinding;
            let mut symmetric = diffusion * (theta * dt);
            if mass == Some(Mass::Consistent) {
                symmetric += rows.mass()[j];
                equations.add_inertia(rows.mass()[j], &u);
            }
            values[j] = symmetric + convection * (theta * dt);
            equations.add_transport(diffusion + convection, &u, theta);
            equations.add_pressure_gradient(&rows.gradient()[j], p);
            let divergence = dot(&rows.divergence()[j], &u.new);
            let pressure_stabilization = stabilization[j] * (p - p_here);
            equations.continuity += divergence - pressure_stabilization;
            // The rows of the artificial diffusion sum to zero, by (14a).
            diagonal += upwinding;
            sums.symmetric += symmetric.abs();
            sums.convection += convection.abs();
        }
        (equations, diagonal, sums)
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
