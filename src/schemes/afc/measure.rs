//! The totals of a state and the energy budget of the step that led to it, in one pass over the edges.

use super::assembly::{Start, SurfacePower};
use super::field::Field;
use super::lanes::{Lanes, add_scaled, difference, dot};
use super::operator::{Form, Operator, own};
use super::stencil::{Rows, Stencil, View};
use super::sweep::{Out, Part, Tally, overlapped};
use crate::case::{Diffusion, Mass};
use crate::schemes::{Budget, Measures};

/// The places of the sums in a tally.
mod sum {
    pub const ENERGY: usize = 0;
    /// The squared L2 norms of the gradient and the divergence, and the integral of grad u : grad u^T.
    pub const GRADIENT: usize = 1;
    pub const DIVERGENCE: usize = 2;
    pub const CROSSED: usize = 3;
    /// The budget's terms, over dt.
    pub const VISCOUS: usize = 4;
    pub const STABILIZATION: usize = 5;
    pub const DIFFUSION: usize = 6;
    pub const FORCING: usize = 7;
    pub const FLUX: usize = 8;
    /// The squared norm of the change, and p'.(C u - D p').
    pub const CHANGE: usize = 9;
    pub const PRESSURE_LAG: usize = 10;
    pub const MOMENTUM: usize = 11;
    pub const COUNT: usize = 14;
}

pub type Sums = Tally<{ sum::COUNT }, 2>;

/// Adds the terms that the new state alone decides.
#[inline(always)]
fn tally_state<const D: usize>(rows: &Rows<D>, consistent: bool, new: View, tally: &mut Sums) {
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
    tally.sums[sum::ENERGY] += (rows.node.mass * square + dot(&u, &lumping)) * 0.5;
    tally.sums[sum::GRADIENT] += dot(&u, &gradient);
    tally.sums[sum::DIVERGENCE] += dot(&u, &divergence);
    tally.sums[sum::CROSSED] += dot(&u, &crossed);
    for k in 0..D {
        tally.sums[sum::MOMENTUM + k] += rows.node.mass * u[k];
    }
    tally.maxima = [tally.maxima[0].max(square), tally.maxima[1].max(square * rows.node.fineness)];
}

/// Adds the terms of the momentum equation times v = old + theta (new - old), and returns the rows' C u' and
/// their sums of G_ij.
#[inline(always)]
fn tally_step<const D: usize>(
    rows: &Rows<D>,
    form: &Form,
    stabilization: &[Lanes],
    start: &Start,
    new: View,
    tally: &mut Sums,
) -> [Lanes; 2] {
    let (here, theta, transport) = (rows.columns(0), Lanes::splat(form.theta), &start.transport);
    let (before, p, centre) = (here.vector::<D>(start.old), here.scalar(new, D), transport.at::<D>(here));
    let change = difference(here.vector(new), &before);
    let v = add_scaled(before, theta, &change);
    let (mut viscous, mut pressure, mut numerical) = (Lanes::ZERO, Lanes::ZERO, Lanes::ZERO);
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
            numerical += transport.edge(&centre, rows, j)[1] * dot(&rise, &rise);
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
    let terms = [viscous * (0.5 * form.nu), pressure * -0.5, numerical * -0.5];
    tally.sums[sum::VISCOUS] += terms[0];
    tally.sums[sum::STABILIZATION] += terms[1];
    tally.sums[sum::DIFFUSION] += terms[2];
    if let Some(load) = start.load {
        tally.sums[sum::FORCING] += dot(&v, &own(rows, load)) * rows.node.counted;
    }
    tally.sums[sum::FLUX] -= transport.through_boundary(&centre, rows.node) * dot(&v, &v);
    tally.sums[sum::CHANGE] += dot(&change, &add_scaled(lumping, rows.node.mass, &change));
    tally.sums[sum::PRESSURE_LAG] += p * old_divergence - terms[1];
    [old_divergence + divergence_change, terms[0] + terms[1] + terms[2]]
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
        |rows, _, tally| {
            tally_state(&rows, form.mass == Some(Mass::Consistent), new, tally);
            let [divergence, dissipation] = tally_step(&rows, form, rows.shared(stabilization), start, new, tally);
            ([divergence; D], dissipation * rows.node.inverse_mass)
        },
    )
}

/// Updates the ghosts of `new`, tallies it and the step from `start`, and sets `dissipation` to each vertex's sum
/// of G_ij over m_i (Hajduk et al., Theorem 1). `divergence` gets C u', unless it is empty. Collective.
pub fn tally<const D: usize>(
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

/// Sums a tally and the work on this rank's boundary over the ranks. Collective.
pub fn total<const D: usize>(
    operator: &Operator<D>,
    tally: Sums,
    power: SurfacePower,
    measures: &mut Measures,
) -> Budget {
    let (mut sums, [speed, rate]) = tally.finish(operator.comm);
    sums[sum::FLUX] += power.flux;
    sums[sum::VISCOUS] += power.viscous;
    let (sums, Form { dt, theta, .. }) = (operator.comm.sum(sums), operator.form);
    measures.viscous_dissipation = -sums[sum::VISCOUS];
    measures.stabilization_dissipation = -sums[sum::STABILIZATION];
    measures.energy = sums[sum::ENERGY];
    measures.enstrophy = 0.5 * (sums[sum::GRADIENT] - sums[sum::CROSSED]).max(0.0);
    measures.divergence = sums[sum::DIVERGENCE].max(0.0).sqrt();
    measures.momentum = std::array::from_fn(|k| sums[sum::MOMENTUM + k]);
    (measures.max_speed, measures.crossing_rate) = (speed.sqrt(), rate.sqrt());
    Budget {
        viscous: dt * sums[sum::VISCOUS],
        pressure_stabilization: dt * sums[sum::STABILIZATION],
        numerical_diffusion: dt * sums[sum::DIFFUSION],
        // The new pressure acts on v, but only the new velocity is constrained by it.
        time_scheme: (0.5 - theta) * sums[sum::CHANGE] + (1.0 - theta) * dt * sums[sum::PRESSURE_LAG],
        forcing: dt * sums[sum::FORCING],
        boundary_flux: dt * sums[sum::FLUX],
    }
}
