//! Fills in the operator for one step, and finds the residual of a guess in the same pass over the edges.

use super::field::{Field, update};
use super::operator::{Form, Operator, own};
use super::stencil::{Stencil, View};
use super::surface::{SurfaceEntry, inflow_convection};
use super::sweep::{Out, Part, Tally, overlapped};
use super::transport::Transport;
use crate::case::Mass;
use crate::mesh::vector::{self, Vector};
use crate::schemes::lanes::{LANES, Lanes, add_scaled, difference, dot, scaled};

/// Bounds on sigma A.
#[derive(Clone, Copy, Debug, Default)]
pub struct Survey {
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
    ///
    /// The tally has the squares of the velocity, of the `Survey`'s skew and rate and of the force, and its three maxima.
    pub fn assemble(&mut self, start: Start, guess: &mut Field, residual: &mut [f64]) -> Tally<4, 3> {
        let (stencil, form, stabilization, values) = (&self.stencil, self.form, &self.stabilization, &mut self.values);
        let tally = overlapped(&mut self.halo, D + 1, &guess.owned, &mut guess.ghosts, |part, guess| {
            assemble_part(stencil, part, Out::both(residual).with_values(values), form, stabilization, start, guess)
        });
        if let (Some(projection), Some(share)) = (&mut self.projection, form.stabilization.projected_share()) {
            let continuity = &mut residual[D * stencil.owned..];
            projection.add_wide_part(stencil, &mut self.halo, (guess.view(), D), -share, continuity);
        }
        self.assemble_surface(start, guess.view(), residual);
        tally
    }

    /// As `assemble`, for the momentum rows on the boundary and a state whose ghosts are current.
    pub fn assemble_boundary(&mut self, start: Start, state: View, residual: &mut [f64]) -> SurfacePower {
        let out = Out::both(residual).with_values(&mut self.values);
        assemble_part(&self.stencil, Part::Boundary, out, self.form, &self.stabilization, start, state);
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
        if let Some(advecting) = start.transport.wind.filter(|_| start.transport.implicit) {
            for &SurfaceEntry { row, column, entry, value } in &self.surface.inflow {
                let [here, there] =
                    [row, column].map(|vertex| vector::dot(stencil.vector_at(advecting, vertex), value));
                let [diagonal, coupling] = inflow_convection(here, there);
                let first = stencil.slot(row / LANES);
                self.values[first].0[row % LANES] += theta * dt * diagonal;
                self.values[first + entry].0[row % LANES] += theta * dt * coupling;
                let term = vector::add_scaled(velocity(row).map(|v| diagonal * v), coupling, velocity(column));
                power.flux += push(row, self.momentum_scale(row), term);
            }
        }
        for entry in &self.surface.curvature {
            let term = entry.times(velocity(entry.column)).map(|stress| nu * stress);
            power.viscous += push(entry.row, self.momentum_scale(entry.row), term);
        }
        power
    }
}

/// One pass over the edges gives the matrix, its bounds and the residual
/// -sigma (M (x - old) + dt K (old + theta (x - old)) + dt G p - dt load).
fn assemble_part<const D: usize>(
    stencil: &Stencil<D>,
    part: Part,
    out: Out<D>,
    form: Form,
    stabilization: &[Lanes],
    start: Start,
    x: View,
) -> Tally<4, 3> {
    let (Form { mass, dt, theta, nu, .. }, Start { old, transport, load }) = (form, start);
    let (consistent, implicit) = (mass == Some(Mass::Consistent), theta * dt);
    stencil.sweep(
        part,
        out,
        #[inline(always)]
        |rows, values, tally| {
            let (here, stabilization) = (rows.columns(0), rows.shared(stabilization));
            let (centre, u_here, p_here) = (transport.at::<D>(here), here.vector::<D>(x), here.scalar(x, D));
            let mut transport_here = transport.through_boundary(&centre, rows.node) + rows.stiffness()[0] * nu;
            let (mut inertia, mut forces) = ([Lanes::ZERO; D], scaled(rows.gradient()[0], p_here));
            let (mut continuity, mut symmetric, mut skew) =
                (dot(&rows.divergence()[0], &u_here), Lanes::ZERO, Lanes::ZERO);
            for j in 1..rows.width() {
                let columns = rows.columns(j);
                let [convection, diffusion] = transport.edge(&centre, &rows, j);
                let (u, p, before) = (columns.vector::<D>(x), columns.scalar(x, D), columns.vector::<D>(old));
                let (change, friction) = (difference(u, &before), rows.stiffness()[j] * nu - diffusion);
                let mut even = friction * implicit;
                if consistent {
                    even += rows.mass()[j];
                    inertia = add_scaled(inertia, rows.mass()[j], &change);
                }
                values[j] = even + convection * implicit;
                forces = add_scaled(forces, friction + convection, &add_scaled(before, Lanes::splat(theta), &change));
                forces = add_scaled(forces, p, &rows.gradient()[j]);
                continuity += dot(&rows.divergence()[j], &u) - stabilization[j] * (p - p_here);
                transport_here += diffusion;
                symmetric += even.abs();
                skew += convection.abs();
            }
            let mass_here = match mass {
                Some(Mass::Consistent) => rows.mass()[0],
                Some(Mass::Lumped) => rows.node.mass,
                None => Lanes::ZERO,
            };
            let before = here.vector::<D>(old);
            let change = difference(u_here, &before);
            inertia = add_scaled(inertia, mass_here, &change);
            forces = add_scaled(forces, transport_here, &add_scaled(before, Lanes::splat(theta), &change));
            values[0] = mass_here + transport_here * implicit;
            // Inflow through a traction boundary can cancel the diagonal.
            let diagonal = values[0].max(mass_here + rows.stiffness()[0] * (nu * implicit));
            let scale = diagonal.reciprocal();

            values[rows.width()] = scale;

            tally.sums[0] += dot(&before, &before).max(dot(&u_here, &u_here)) * rows.node.counted;
            if let Some(load) = load {
                let load = own(&rows, load);
                let push = scaled(load, scale * rows.node.counted * dt);
                forces = difference(forces, &load);
                tally.sums[3] += dot(&push, &push);
            }
            let (rate, skew) = ((skew + transport_here.abs()) * rows.node.inverse_mass, skew * scale * implicit);
            tally.sums[1] += skew * skew;
            tally.sums[2] += rate * rate;
            let bounds = [symmetric * scale + 1.0, skew, diagonal * rows.node.inverse_mass];
            for k in 0..3 {
                tally.maxima[k] = tally.maxima[k].max(bounds[k]);
            }
            let momentum = add_scaled(inertia, Lanes::splat(dt), &forces);
            (scaled(momentum, scale * -1.0), continuity * rows.node.continuity_scale * -1.0)
        },
    )
}
