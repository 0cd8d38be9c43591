//! The totals of a state and the energy budget of the step that led to it, in one pass over the edges.

use super::assembly::{Start, SurfacePower};
use super::field::{Field, View};
use super::operator::{Form, Operator, own};
use super::stencil::{Rows, Stencil};
use super::sweep::{Out, Part, overlapped, reduction};
use crate::case::{Diffusion, Mass};
use crate::simd::{Lanes, difference, dot};
use crate::{Budget, Measures};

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
    /// C u' of the new velocity, under the projected stabilisation.
    divergence: Lanes,
    /// The sum of G_ij.
    dissipation: Lanes,
}

/// The old and the new velocity at a slice's own vertices.
#[derive(Clone, Copy)]
struct Centre<const D: usize> {
    before: [Lanes; D],
    u: [Lanes; D],
}

/// Adds the terms that the new state alone decides, with the lumped mass. `u` is its velocity at the rows.
#[inline(always)]
fn add_state<const D: usize>(rows: &Rows<D>, new: View, u: [Lanes; D], sums: &mut Sums) {
    let (fma, stiffness, tensor) = (rows.fma, rows.stiffness(), rows.tensor());
    let (mut gradient, mut divergence) = ([Lanes::ZERO; D], [Lanes::ZERO; D]);
    for j in 1..rows.width() {
        // The rows of these matrices sum to zero, so differences serve, and keep more digits.
        let rise = difference(rows.columns(j).vector(new), &u);
        gradient = fma.add_scaled(gradient, stiffness[j], &rise);
        for k in 0..D {
            divergence[k] = fma.add_dot(divergence[k], &tensor[j][k], &rise);
        }
    }
    // Away from the boundary the tensor is symmetric, by parts.
    let mut crossed = divergence;
    if rows.on_boundary {
        crossed = [Lanes::ZERO; D];
        for j in 1..rows.width() {
            let rise = difference(rows.columns(j).vector(new), &u);
            for k in 0..D {
                crossed = fma.add_scaled(crossed, rise[k], &tensor[j][k]);
            }
        }
    }
    let square = fma.dot(&u, &u);
    sums.energy += rows.node.mass * square * 0.5;
    sums.gradient += fma.dot(&u, &gradient);
    sums.divergence += fma.dot(&u, &divergence);
    sums.crossed += fma.dot(&u, &crossed);
    let momentum = [&mut sums.momentum_x, &mut sums.momentum_y, &mut sums.momentum_z];
    for k in 0..D {
        *momentum[k] += rows.node.mass * u[k];
    }
    sums.speed_square = sums.speed_square.max(square);
    sums.crossing_rate_square = sums.crossing_rate_square.max(square * rows.node.fineness);
}

/// Adds what the consistent mass changes in the energy and in the norm of the velocity's change.
#[inline(always)]
fn add_consistent_mass<const D: usize>(rows: &Rows<D>, old: View, new: View, centre: Centre<D>, sums: &mut Sums) {
    let (Centre { before, u }, mass) = (centre, rows.mass());
    let (change, mut of_state, mut of_change) = (difference(u, &before), [Lanes::ZERO; D], [Lanes::ZERO; D]);
    for j in 1..rows.width() {
        let other = rows.columns(j).vector(new);
        let other_change = difference(other, &rows.columns(j).vector(old));
        of_state = rows.fma.add_scaled(of_state, mass[j], &difference(other, &u));
        of_change = rows.fma.add_scaled(of_change, mass[j], &difference(other_change, &change));
    }
    sums.energy += dot(&u, &of_state) * 0.5;
    sums.change += dot(&change, &of_change);
}

/// Old + theta (new - old) at some columns.
#[inline(always)]
fn between<const D: usize>(rows: &Rows<D>, theta: f64, old: [Lanes; D], new: [Lanes; D]) -> [Lanes; D] {
    rows.fma.add_scaled(old, Lanes::splat(theta), &difference(new, &old))
}

/// The sum of d^p_ij (p_j - p_i)^2.
#[inline(always)]
fn pressure_roughness<const D: usize>(rows: &Rows<D>, stabilization: &[Lanes], new: View, p: Lanes) -> Lanes {
    let mut sum = Lanes::ZERO;
    for j in 1..rows.width() {
        sum = rows.fma.add(sum, stabilization[j], (rows.columns(j).scalar(new, D) - p).square());
    }
    sum
}

/// Adds the terms of the momentum equation times v = old + theta (new - old), with the lumped mass.
#[inline(always)]
fn add_step<const D: usize>(
    rows: &Rows<D>,
    form: &Form,
    stabilization: &[Lanes],
    start: &Start,
    new: View,
    Centre { before, u }: Centre<D>,
    sums: &mut Sums,
) -> StepRows {
    let (old, theta, transport, fma) = (start.old, form.theta, &start.transport, rows.fma);
    let (v, stiffness, c) = (between(rows, theta, before, u), rows.stiffness(), rows.divergence());
    // With theta = 1 the old velocity drops out of the budget, so the same loop gives the divergence of the new one.
    let (lagging, own_divergence) =
        if theta == 1.0 { (new, fma.dot(&c[0], &u)) } else { (old, fma.dot(&c[0], &before)) };
    let (mut viscous, mut lagging_divergence) = (Lanes::ZERO, own_divergence);
    for j in 1..rows.width() {
        let (before, u) = (rows.columns(j).vector(lagging), rows.columns(j).vector(new));
        let rise = difference(between(rows, theta, before, u), &v);
        viscous = fma.add(viscous, stiffness[j], fma.dot(&rise, &rise));
        lagging_divergence = fma.add_dot(lagging_divergence, &c[j], &before);
    }
    let is_projected = form.stabilization.projected_share().is_some();
    let mut divergence = lagging_divergence;
    if is_projected && theta != 1.0 {
        divergence = Lanes::ZERO;
        for j in 0..rows.width() {
            divergence = fma.add_dot(divergence, &c[j], &rows.columns(j).vector(new));
        }
    }
    let mut upwinding = Lanes::ZERO;
    if transport.diffusion != Diffusion::None {
        transport.convection(
            rows,
            #[inline(always)]
            |j, convection| {
                let there = rows.columns(j);
                let rise = difference(between(rows, theta, there.vector(old), there.vector(new)), &v);
                upwinding += transport.upwinding(rows, j, convection) * fma.dot(&rise, &rise);
            },
        );
    }
    // The projected stabilisation has no terms of its own on the edges. `Relaxation` gives its work.
    let p = rows.columns(0).scalar(new, D);
    let pressure = if is_projected { Lanes::ZERO } else { pressure_roughness(rows, stabilization, new, p) };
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
    if rows.on_boundary {
        sums.flux -= transport.boundary_convection(rows) * dot(&v, &v);
    }
    let change = difference(u, &before);
    sums.change += rows.node.mass * fma.dot(&change, &change);
    sums.pressure_lag += p * lagging_divergence - stabilization;
    StepRows { divergence, dissipation: viscous + stabilization + upwinding }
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
            let centre = Centre { before: rows.columns(0).vector(start.old), u: rows.columns(0).vector(new) };
            add_state(&rows.whole(), new, centre.u, sums);
            if form.mass == Some(Mass::Consistent) {
                add_consistent_mass(&rows.whole(), start.old, new, centre, sums);
            }
            let StepRows { divergence, dissipation } =
                add_step(&rows, form, rows.shared(stabilization), start, new, centre, sums);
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
