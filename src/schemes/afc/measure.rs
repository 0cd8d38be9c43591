//! The totals of a state and the energy budget of the step that led to it, in one pass over the edges.

use super::assembly::{Start, SurfacePower};
use super::field::{Field, View};
use super::operator::{Form, Operator, own};
use super::stencil::{Rows, Stencil};
use super::sweep::{Out, Part, overlapped, reduction};
use crate::case::{Diffusion, Mass};
use crate::schemes::{Budget, Measures};
use crate::simd::{Lanes, add_scaled, difference, dot};

reduction! {
    /// The integrals and extremes of a state, and the terms of a step's energy budget over dt.
    pub struct Sums {
        sums {
            energy,
            /// The squared L2 norm of the gradient.
            gradient,
            /// The squared L2 norm of the divergence.
            divergence,
            /// The integral of grad u : grad u^T.
            crossed,
            viscous,
            stabilization,
            upwinding,
            forcing,
            flux,
            /// The squared norm of the velocity's change.
            change,
            /// p'.(C u - D p'), where a prime marks the new state.
            pressure_lag,
            momentum_x,
            momentum_y,
            momentum_z,
        }
        maxima {
            speed_square,
            /// The square of the speed over the shortest edge.
            crossing_rate_square,
        }
    }
}

/// What a step leaves at the rows of a slice.
struct StepRows {
    /// C u' of the new velocity.
    divergence: Lanes,
    /// The sum of G_ij.
    dissipation: Lanes,
}

/// Adds the terms that the new state alone decides.
#[inline(always)]
fn add_state<const D: usize>(rows: &Rows<D>, consistent: bool, new: View, sums: &mut Sums) {
    let u = rows.columns(0).vector::<D>(new);
    let (mut lumping, mut gradient) = ([Lanes::ZERO; D], [Lanes::ZERO; D]);
    let (mut divergence, mut crossed) = ([Lanes::ZERO; D], [Lanes::ZERO; D]);
    for j in 1..rows.width() {
        // The rows of these matrices sum to zero, so differences serve, and keep more digits.
        let rise = difference(rows.columns(j).vector(new), &u);
        if consistent {
            lumping = add_scaled(lumping, rows.mass()[j], &rise);
        }
        gradient = add_scaled(gradient, rows.stiffness()[j], &rise);
        for k in 0..D {
            divergence[k] += dot(&rows.tensor()[j][k], &rise);
            crossed = add_scaled(crossed, rise[k], &rows.tensor()[j][k]);
        }
    }
    let square = dot(&u, &u);
    sums.energy += (rows.node.mass * square + dot(&u, &lumping)) * 0.5;
    sums.gradient += dot(&u, &gradient);
    sums.divergence += dot(&u, &divergence);
    sums.crossed += dot(&u, &crossed);
    let momentum = [&mut sums.momentum_x, &mut sums.momentum_y, &mut sums.momentum_z];
    for k in 0..D {
        *momentum[k] += rows.node.mass * u[k];
    }
    sums.speed_square = sums.speed_square.max(square);
    sums.crossing_rate_square = sums.crossing_rate_square.max(square * rows.node.fineness);
}

/// Adds the terms of the momentum equation times v = old + theta (new - old).
#[inline(always)]
fn add_step<const D: usize>(
    rows: &Rows<D>,
    form: &Form,
    stabilization: &[Lanes],
    start: &Start,
    new: View,
    sums: &mut Sums,
) -> StepRows {
    let (here, theta, transport) = (rows.columns(0), Lanes::splat(form.theta), &start.transport);
    let (before, p, centre) = (here.vector::<D>(start.old), here.scalar(new, D), transport.at::<D>(here));
    let change = difference(here.vector(new), &before);
    let v = add_scaled(before, theta, &change);
    let (mut viscous, mut pressure, mut upwinding) = (Lanes::ZERO, Lanes::ZERO, Lanes::ZERO);
    let (mut old_divergence, mut lumping) = (dot(&rows.divergence()[0], &before), [Lanes::ZERO; D]);
    let mut divergence_change = dot(&rows.divergence()[0], &change);
    for j in 1..rows.width() {
        let columns = rows.columns(j);
        let (other_before, p_rise) = (columns.vector::<D>(start.old), columns.scalar(new, D) - p);
        let other_change = difference(columns.vector(new), &other_before);
        let rise = difference(add_scaled(other_before, theta, &other_change), &v);
        viscous += rows.stiffness()[j] * dot(&rise, &rise);
        pressure += stabilization[j] * p_rise * p_rise;
        old_divergence += dot(&rows.divergence()[j], &other_before);
        divergence_change += dot(&rows.divergence()[j], &other_change);
        if transport.diffusion != Diffusion::None {
            upwinding += transport.edge(&centre, rows, j).upwinding * dot(&rise, &rise);
        }
        if form.mass == Some(Mass::Consistent) {
            lumping = add_scaled(lumping, rows.mass()[j], &difference(other_change, &change));
        }
    }
    // The projected stabilisation has no terms of its own on the edges. `Relaxation` gives its work.
    if form.stabilization.projected_share().is_some() {
        pressure = Lanes::ZERO;
    }
    // Each edge is met from both ends.
    let viscous = viscous * (0.5 * form.nu);
    let stabilization = pressure * -0.5;
    let upwinding = upwinding * -0.5;
    sums.viscous += viscous;
    sums.stabilization += stabilization;
    sums.upwinding += upwinding;
    if let Some(load) = start.load {
        sums.forcing += dot(&v, &own(rows, load)) * rows.node.counted;
    }
    sums.flux -= transport.boundary_convection(&centre, rows.node) * dot(&v, &v);
    sums.change += dot(&change, &add_scaled(lumping, rows.node.mass, &change));
    sums.pressure_lag += p * old_divergence - stabilization;
    StepRows { divergence: old_divergence + divergence_change, dissipation: viscous + stabilization + upwinding }
}

fn sweep<const D: usize>(
    stencil: &Stencil<D>,
    part: Part,
    form: &Form,
    stabilization: &[Lanes],
    start: &Start,
    new: View,
    out: Out<D>,
) -> Sums {
    stencil.sweep(
        part,
        out,
        #[inline(always)]
        |rows, _, sums| {
            add_state(&rows.whole(), form.mass == Some(Mass::Consistent), new, sums);
            let StepRows { divergence, dissipation } =
                add_step(&rows, form, rows.shared(stabilization), start, new, sums);
            ([divergence; D], dissipation * rows.node.inverse_mass)
        },
    )
}

/// Updates the ghosts of `new`, measures it and the step from `start`, and sets `dissipation` to each vertex's sum
/// of G_ij over m_i (Hajduk et al., Theorem 1). `divergence` gets C u', unless it is empty. Collective.
pub fn sum_up<const D: usize>(
    operator: &mut Operator<D>,
    start: &Start,
    new: &mut Field,
    divergence: &mut [f64],
    dissipation: &mut [f64],
) -> Sums {
    let Operator { stencil, form, stabilization, halo, .. } = operator;
    overlapped(halo, D + 1, &new.owned, &mut new.ghosts, |part, new| {
        sweep(stencil, part, form, stabilization, start, new, Out::scalars(divergence, dissipation))
    })
}

/// Adds `sums` and the work on this rank's boundary up over the ranks. Collective.
pub fn total<const D: usize>(
    operator: &Operator<D>,
    sums: Sums,
    power: SurfacePower,
    measures: &mut Measures,
) -> Budget {
    let mut sums = sums.finish(operator.comm);
    sums.flux += power.flux;
    sums.viscous += power.viscous;
    let (sums, Form { dt, theta, .. }) = (sums.sum_over_ranks(operator.comm), operator.form);
    measures.viscous_dissipation = -sums.viscous;
    measures.stabilization_dissipation = -sums.stabilization;
    measures.energy = sums.energy;
    measures.change_square = sums.change;
    measures.enstrophy = 0.5 * (sums.gradient - sums.crossed).max(0.0);
    measures.divergence = sums.divergence.max(0.0).sqrt();
    measures.momentum = [sums.momentum_x, sums.momentum_y, sums.momentum_z];
    (measures.max_speed, measures.crossing_rate) = (sums.speed_square.sqrt(), sums.crossing_rate_square.sqrt());
    Budget {
        viscous: dt * sums.viscous,
        pressure_stabilization: dt * sums.stabilization,
        numerical_diffusion: dt * sums.upwinding,
        // The new pressure acts on v, but only the new velocity is constrained by it.
        time_scheme: (0.5 - theta) * sums.change + (1.0 - theta) * dt * sums.pressure_lag,
        forcing: dt * sums.forcing,
        boundary_flux: dt * sums.flux,
    }
}
