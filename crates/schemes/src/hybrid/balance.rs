//! What a step did to the energy, the mass and the momentum of the cells, and the totals of their state.

use super::batch::Batch;
use super::curved::Frame;
use super::dense::Table;
use super::element::Element;
use super::local::{Scratch, Terms, trace};
use crate::simd::{Lanes, dispatch, keep_lanes};

/// Sums and maxima over owned cells, lane by lane.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    /// Energy lost per time, by the terms of (4.14) and (5.13), and gained from the force.
    pub viscous: Lanes,
    pub stabilization: Lanes,
    pub upwind: Lanes,
    pub time_scheme: Lanes,
    pub forcing: Lanes,
    /// Twice the energy and the enstrophy, and the squares of the divergence and of the change to `middle`.
    pub energy: Lanes,
    pub enstrophy: Lanes,
    pub divergence: Lanes,
    pub change: Lanes,
    /// The products that `BdfProducts` needs for the budget of a BDF step.
    pub change_product: Lanes,
    pub head_start_product: Lanes,
    pub momentum: [Lanes; 3],
    pub pressure: Lanes,
    /// The maxima of the squares of the speed and of the speed over the height.
    pub speed: Lanes,
    pub crossing: Lanes,
    /// The maxima of what a cell's balances (5.6) and (5.8) leave over, per volume.
    pub mass_defect: Lanes,
    pub momentum_defect: Lanes,
}

#[inline(always)]
fn raise(most: &mut Lanes, value: Lanes) {
    *most = most.max(value);
}

impl Totals {
    pub fn merged(&self, other: &Self) -> Self {
        Self {
            viscous: self.viscous + other.viscous,
            stabilization: self.stabilization + other.stabilization,
            upwind: self.upwind + other.upwind,
            time_scheme: self.time_scheme + other.time_scheme,
            forcing: self.forcing + other.forcing,
            energy: self.energy + other.energy,
            enstrophy: self.enstrophy + other.enstrophy,
            divergence: self.divergence + other.divergence,
            change: self.change + other.change,
            change_product: self.change_product + other.change_product,
            head_start_product: self.head_start_product + other.head_start_product,
            momentum: [0, 1, 2].map(|c| self.momentum[c] + other.momentum[c]),
            pressure: self.pressure + other.pressure,
            speed: self.speed.max(other.speed),
            crossing: self.crossing.max(other.crossing),
            mass_defect: self.mass_defect.max(other.mass_defect),
            momentum_defect: self.momentum_defect.max(other.momentum_defect),
        }
    }
}

#[inline(always)]
fn differentiate(element: &Element, table: &Table, all: &[Lanes], gradients: &mut [Vec<Lanes>; 3]) {
    for c in 0..element.dim {
        table.times(&all[element.span(0, c)], &mut gradients[c]);
    }
}

/// The velocity's gradient at one point of the last `differentiate`.
#[inline(always)]
fn gradient<const D: usize>(frame: &Frame, gradients: &[Vec<Lanes>; 3], q: usize) -> [[Lanes; D]; D] {
    let mut g = [[Lanes::ZERO; D]; D];
    for c in 0..D {
        for (a, &slope) in gradients[c][q * D..][..D].iter().enumerate() {
            for e in 0..D {
                g[c][e] += slope * frame.inverse[a][e];
            }
        }
    }
    g
}

/// The integral of the square of the velocity's difference between two states.
#[inline(always)]
fn distance(element: &Element, batch: &Batch, scratch: &mut Scratch) -> Lanes {
    let mut sum = Lanes::ZERO;
    for c in 0..element.dim {
        for (change, k) in scratch.input.iter_mut().zip(element.span(0, c)) {
            *change = batch.middle[k] - batch.now[k];
            keep_lanes();
        }
        sum += Lanes::dot(batch.shape.mass_times(element, &scratch.input, &mut scratch.output), &scratch.input);
    }
    sum * batch.shape.owned
}

/// Adds the square of the change from `now` to `middle`.
pub fn add_change(element: &Element, batch: &Batch, scratch: &mut Scratch, totals: &mut Totals) {
    totals.change += distance(element, batch, scratch);
}

/// Adds the products of a BDF step to `middle`, before the state moves on.
pub fn add_bdf_products(element: &Element, batch: &Batch, terms: &Terms, scratch: &mut Scratch, totals: &mut Totals) {
    dispatch(
        #[inline(always)]
        |_| {
            for c in 0..element.dim {
                let momentum = batch.shape.mass_times(element, &batch.middle[element.span(0, c)], &mut scratch.output);
                for (&momentum, k) in momentum.iter().zip(element.span(0, c)) {
                    totals.change_product += (batch.middle[k] - batch.now[k]) * momentum * batch.shape.owned;
                    totals.head_start_product +=
                        (batch.blended(terms.start, k) - batch.now[k]) * momentum * batch.shape.owned;
                }
            }
        },
    );
}

/// Adds the energy budget and the momentum balance of the solve that gave `middle`, before the state moves on.
pub fn add_budget(element: &Element, batch: &Batch, terms: &Terms, scratch: &mut Scratch, totals: &mut Totals) {
    dispatch(
        #[inline(always)]
        |_| match element.dim {
            2 => budget::<2>(element, batch, terms, scratch, totals),
            _ => budget::<3>(element, batch, terms, scratch, totals),
        },
    );
}

/// The energy that a batch's cells lose per time, by the terms of (4.14).
struct Losses {
    viscous: Lanes,
    stabilization: Lanes,
    upwind: Lanes,
}

/// The losses within the cells: the viscous stress, and the convection where chi is not 1/2.
#[inline(always)]
fn losses_in_cells<const D: usize>(element: &Element, batch: &Batch, terms: &Terms, scratch: &mut Scratch) -> Losses {
    let (shape, w, bias) = (&batch.shape, &batch.middle[..], element.chi - 0.5);
    let mut losses = Losses { viscous: Lanes::ZERO, stabilization: Lanes::ZERO, upwind: Lanes::ZERO };
    let points = shape.points(element);
    differentiate(element, &points.derivatives, w, &mut scratch.gradients);
    for (q, &(_, weight)) in points.rule.0.iter().enumerate() {
        let (g, weight) = (gradient::<D>(shape.in_cell(q), &scratch.gradients, q), shape.in_cell(q).volume * weight);
        for c in 0..D {
            for e in 0..D {
                losses.viscous += (g[c][e] + g[e][c]) * g[c][e] * weight * terms.nu;
            }
        }
        if bias != 0.0 {
            let (mut a, mut u) = ([Lanes::ZERO; D], [Lanes::ZERO; D]);
            for c in 0..D {
                for (l, k) in element.span(0, c).enumerate() {
                    a[c] += scratch.advecting[k] * points.values.get(q, l);
                    u[c] += w[k] * points.values.get(q, l);
                }
            }
            for c in 0..D {
                losses.upwind += Lanes::dot(&g[c], &a) * u[c] * weight * (-2.0 * bias);
            }
        }
    }
    losses
}

/// Adds the losses on the facets: the pressure stabilisation, the penalty with the viscous flux, and upwinding. Returns
/// the numerical flux (3.12) of momentum out of each cell.
#[inline(always)]
fn add_losses_on_facets<const D: usize>(
    element: &Element,
    batch: &Batch,
    terms: &Terms,
    scratch: &mut Scratch,
    losses: &mut Losses,
) -> [Lanes; D] {
    let (shape, w, bias) = (&batch.shape, &batch.middle[..], element.chi - 0.5);
    let mut outflow = [Lanes::ZERO; D];
    for facet in 0..=D {
        scratch.set_mass_flux(element, shape, terms, facet);
        differentiate(element, &element.facet_derivatives[facet], w, &mut scratch.gradients);
        for field in 0..=D {
            trace(element, w, field, facet, &mut scratch.input, &mut scratch.traces[field]);
        }
        let (area, pressure_penalty) = (shape.area[facet], terms.pressure_penalty(shape, facet));
        let (penalty, floor) = (shape.penalty[facet] * area * (2.0 * terms.nu), area * terms.floor);
        for (q, &(_, weight)) in element.facet_rule.0.iter().enumerate() {
            let (frame, normal) = shape.on_facet(element, facet, q);
            let (g, flux) = (gradient::<D>(frame, &scratch.gradients, q), scratch.flux[q]);
            let (p, p_bar) = (scratch.traces[D][0][q], scratch.traces[D][1][q]);
            losses.stabilization += pressure_penalty * (p - p_bar) * (p - p_bar) * weight;
            for c in 0..D {
                let (u, u_bar) = (scratch.traces[c][0][q], scratch.traces[c][1][q]);
                let (jump, mut stress) = (u - u_bar, Lanes::ZERO);
                for e in 0..D {
                    stress += (g[c][e] + g[e][c]) * normal[e] * terms.nu;
                }
                losses.viscous += (penalty * jump - stress * 2.0) * jump * weight;
                losses.upwind += ((flux.abs() * 0.5 + floor) * jump + flux * (u + u_bar) * bias) * jump * weight;
                let carried = flux * u - flux.min(Lanes::ZERO) * jump;
                outflow[c] += (carried + p_bar * normal[c] - stress + (penalty + floor) * jump) * weight;
            }
        }
    }
    outflow
}

#[inline(always)]
fn budget<const D: usize>(element: &Element, batch: &Batch, terms: &Terms, scratch: &mut Scratch, totals: &mut Totals) {
    let (shape, w) = (&batch.shape, &batch.middle[..]);
    scratch.set_advecting(batch, terms);
    let mut losses = losses_in_cells::<D>(element, batch, terms, scratch);
    let mut imbalance = add_losses_on_facets::<D>(element, batch, terms, scratch, &mut losses);
    // The momentum balance (5.8) is the outflow plus the inertia less the force.
    let per_volume = shape.owned / shape.measure(D);
    for c in 0..D {
        for (l, k) in element.span(0, c).enumerate() {
            let load = batch.load.get(k).copied().unwrap_or_default();
            imbalance[c] += (w[k] - batch.blended(terms.start, k)) * shape.moment(element, 0, l) * terms.rate - load;
        }
        raise(&mut totals.momentum_defect, imbalance[c].abs() * per_volume);
    }
    // (theta - 1/2) |u' - u|^2 / dt, and the work of the pressure on a state that was not yet solenoidal.
    let change = distance(element, batch, scratch);
    totals.change += change;
    totals.time_scheme += change * ((terms.theta - 0.5) * terms.rate / terms.theta);
    let (inner, outer) = batch.defect.split_at(element.pressure.cell.len());
    totals.time_scheme +=
        (Lanes::dot(inner, &w[element.span(0, D)]) + Lanes::dot(outer, &w[element.span(1, D)])) * shape.owned;
    totals.forcing += Lanes::dot(batch.loads(element, &mut scratch.input), w) * shape.owned;
    totals.viscous += losses.viscous * shape.owned;
    totals.stabilization += losses.stabilization * shape.owned;
    totals.upwind += losses.upwind * shape.owned;
}

/// Adds the totals of the present state, and of the pressure in `middle`.
pub fn add_measures(element: &Element, batch: &Batch, terms: &Terms, scratch: &mut Scratch, totals: &mut Totals) {
    dispatch(
        #[inline(always)]
        |_| match element.dim {
            2 => measure::<2>(element, batch, terms, scratch, totals),
            _ => measure::<3>(element, batch, terms, scratch, totals),
        },
    );
}

#[inline(always)]
fn measure<const D: usize>(
    element: &Element,
    batch: &Batch,
    terms: &Terms,
    scratch: &mut Scratch,
    totals: &mut Totals,
) {
    let (shape, n) = (&batch.shape, element.velocity.cell.len());
    for c in 0..D {
        let u = &batch.now[element.span(0, c)];
        totals.energy += Lanes::dot(shape.mass_times(element, u, &mut scratch.output), u) * shape.owned;
        totals.momentum[c] += shape.integral(element, 0, u) * shape.owned;
    }
    totals.pressure += shape.integral(element, 1, &batch.middle[element.span(0, D)]) * shape.owned;
    let mut fastest = Lanes::ZERO;
    for l in 0..n {
        let mut square = Lanes::ZERO;
        for c in 0..D {
            square += batch.now[c * n + l] * batch.now[c * n + l];
        }
        raise(&mut fastest, square * shape.owned);
    }
    raise(&mut totals.speed, fastest);
    raise(&mut totals.crossing, fastest / (shape.height * shape.height));
    let points = shape.points(element);
    differentiate(element, &points.derivatives, &batch.now, &mut scratch.gradients);
    for (q, &(_, weight)) in points.rule.0.iter().enumerate() {
        let volume = shape.in_cell(q).volume * shape.owned;
        let (g, mut divergence) = (gradient::<D>(shape.in_cell(q), &scratch.gradients, q), Lanes::ZERO);
        for c in 0..D {
            divergence += g[c][c];
            for e in 0..c {
                totals.enstrophy += (g[c][e] - g[e][c]) * (g[c][e] - g[e][c]) * volume * weight;
            }
        }
        totals.divergence += divergence * divergence * volume * weight;
    }
    scratch.advecting.copy_from_slice(&batch.now);
    let mut outflow = Lanes::ZERO;
    for facet in 0..=D {
        scratch.set_mass_flux(element, shape, terms, facet);
        for (&flux, &(_, weight)) in scratch.flux.iter().zip(&element.facet_rule.0) {
            outflow += flux * weight;
        }
    }
    raise(&mut totals.mass_defect, outflow.abs() * shape.owned / shape.measure(D));
}
