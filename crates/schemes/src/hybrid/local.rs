//! The equations of a batch of cells: (5.2), (5.3), (3.22) and (3.23) of Labeur and Wells, without the boundary terms.
//!
//! The unknowns are the values at t + theta dt. The facet momentum equation has its sign turned, so that the Stokes
//! part is symmetric. Its pressure term cancels between two cells, so only the boundary has it.
//! `set_equations` lists the terms.

use super::batch::{Batch, Shape};
use super::condensation::condense;
use super::curved::Curved;
use super::dense::Table;
use super::element::{CurvedElement, Element};
use crate::physics::Blend;
use crate::simd::{Lanes, dispatch, keep_lanes};

/// What one solve's equations depend on, besides the state.
#[derive(Clone, Copy, Debug, Default)]
pub struct Terms {
    /// 1 / (theta dt) with the time method's implicit dt, or 0 for a steady flow.
    pub rate: f64,
    /// The state that the step starts from.
    pub start: Blend,
    pub theta: f64,
    pub nu: f64,
    /// Whether to leave the viscous stress and all loads out. The viscosity then acts on the mass flux alone.
    pub is_projection: bool,
    /// The advecting field, if there is one.
    pub advecting: Option<Blend>,
    /// The weight of the derivative by the advecting velocity: 0 is Picard's method, and 1 Newton's.
    pub newton: f64,
    /// A tiny speed added to the penalty, which defines the velocity of a facet without viscosity or flow.
    pub floor: f64,
    /// The share of its residual that a steady solve may leave.
    pub slack: f64,
}

impl Terms {
    #[inline(always)]
    pub fn advects(&self) -> bool {
        self.advecting.is_some()
    }

    #[inline(always)]
    fn viscosity(&self) -> f64 {
        if self.is_projection { 0.0 } else { self.nu }
    }

    /// The factor of the pressure jump in the mass flux (3.8), times the area.
    #[inline(always)]
    pub fn pressure_penalty(&self, shape: &Shape, facet: usize) -> Lanes {
        shape.pressure_penalty[facet] * shape.area[facet] * (1.0 / (1.0 + self.nu))
    }
}

/// One thread's buffers.
pub struct Scratch {
    /// The rows of all unknowns, each with its right-hand side last.
    pub matrix: Vec<Lanes>,
    /// The part of the velocity block that is the same for all components.
    inertia_convection_penalty: Vec<Lanes>,
    pub advecting: Vec<Lanes>,
    pub input: Vec<Lanes>,
    pub output: Vec<Lanes>,
    /// Values at the points of a facet.
    pub flux: Vec<Lanes>,
    pub points: [Vec<Lanes>; 2],
    pub traces: [[Vec<Lanes>; 2]; 4],
    /// Reference gradients of each component at the points of a cell or a facet.
    pub gradients: [Vec<Lanes>; 3],
}

impl Scratch {
    pub fn new(element: &Element) -> Self {
        let (size, functions) = (element.size(), element.velocity.len());
        let points = element.facet_rule.0.len().max(element.points.rule.0.len());
        let points = points.max(element.curved.as_ref().map_or(0, |curved| curved.in_cell.len()));
        Self {
            matrix: vec![Lanes::ZERO; size * (size + 1)],
            inertia_convection_penalty: vec![Lanes::ZERO; element.velocity.len().pow(2)],
            advecting: vec![Lanes::ZERO; size],
            input: vec![Lanes::ZERO; size.max(points)],
            output: Table::buffer(points.max(functions * functions)),
            flux: Table::buffer(points),
            points: [(); 2].map(|()| Table::buffer(points)),
            traces: [(); 4].map(|()| [(); 2].map(|()| Table::buffer(points))),
            gradients: [(); 3].map(|()| Table::buffer(points * element.dim)),
        }
    }

    #[inline(always)]
    pub fn set_advecting(&mut self, batch: &Batch, terms: &Terms) {
        let Some(blend) = terms.advecting else { return self.advecting.fill(Lanes::ZERO) };
        for (k, advecting) in self.advecting.iter_mut().enumerate() {
            *advecting = batch.blended(blend, k);
            keep_lanes();
        }
    }

    /// Sets `flux` to the advecting field's mass flux (3.8) through a facet, times the area.
    #[inline(always)]
    pub fn set_mass_flux(&mut self, element: &Element, shape: &Shape, terms: &Terms, facet: usize) {
        let (dim, n) = (element.dim, element.velocity.cell.len());
        if shape.curved.is_some() {
            self.flux.fill(Lanes::ZERO);
            for c in 0..dim {
                trace(element, &self.advecting, c, facet, &mut self.input, &mut self.points);
                for q in 0..element.facet_rule.0.len() {
                    self.flux[q] += shape.on_facet(element, facet, q).1[c] * self.points[0][q];
                }
            }
        } else {
            for (normal, &i) in self.input.iter_mut().zip(&element.velocity.on[0][facet]) {
                *normal = Lanes::ZERO;
                for c in 0..dim {
                    *normal += shape.normal[facet][c] * self.advecting[c * n + i];
                }
            }
            element.velocity.values[0].times(&self.input, &mut self.flux);
        }
        trace(element, &self.advecting, dim, facet, &mut self.input, &mut self.points);
        let pressure_penalty = terms.pressure_penalty(shape, facet);
        for q in 0..element.facet_rule.0.len() {
            self.flux[q] += pressure_penalty * (self.points[0][q] - self.points[1][q]);
            keep_lanes();
        }
    }
}

/// Sets `sides` to the cell's and the facet's values of a field, at the points of a facet.
#[inline(always)]
pub fn trace(
    element: &Element,
    all: &[Lanes],
    field: usize,
    facet: usize,
    input: &mut [Lanes],
    sides: &mut [Vec<Lanes>; 2],
) {
    let space = element.space(field);
    for side in 0..2 {
        let values = &all[element.span(side, field)];
        for (input, &i) in input.iter_mut().zip(&space.on[side][facet]) {
            *input = values[i];
        }
        space.values[side].times(input, &mut sides[side]);
    }
}

/// The factor of the mass flux in the convection through a facet, for a test and a trial function that are each the
/// cell's (0) or the facet's (1). It holds the chi terms of (3.24) and (3.25), and the upwinding lambda of (3.13).
#[inline(always)]
fn upwind(chi: f64, [test, trial]: [usize; 2], flux: Lanes) -> Lanes {
    let (inflow, outflow) = [[(chi - 1.0, chi), (1.0, 0.0)], [(0.0, -1.0), (-chi, 1.0 - chi)]][test][trial];
    flux.map(|flux| if flux < 0.0 { inflow } else { outflow })
}

/// The interior penalty 2 nu alpha / h of the diffusive flux (3.14), times the facet's area.
#[inline(always)]
fn penalty(shape: &Shape, terms: &Terms, facet: usize) -> Lanes {
    (shape.penalty[facet] * (2.0 * terms.viscosity()) + terms.floor) * shape.area[facet]
}

/// Sets `scratch.inertia_convection_penalty` to the inertia (u, v) / (theta dt) of (5.2) and the convection within the cell of (3.24).
#[inline(always)]
fn set_inertia_and_convection(element: &Element, shape: &Shape, terms: &Terms, scratch: &mut Scratch) {
    let (dim, space) = (element.dim, &element.velocity);
    let (n, nv) = (space.cell.len(), space.len());
    scratch.inertia_convection_penalty.fill(Lanes::ZERO);
    if let (Some(curved), Some(points)) = (&shape.curved, &element.curved) {
        return add_curved_inertia_and_convection(element, (curved, points), terms, scratch);
    }
    for a in 0..dim {
        for l in 0..n {
            let mut speed = Lanes::ZERO;
            for c in 0..dim {
                speed += shape.frame.inverse[a][c] * scratch.advecting[c * n + l];
            }
            scratch.input[a * n + l] = speed * shape.volume;
        }
    }
    let convection = element.convection.times(&scratch.input, &mut scratch.output);
    let inertia = shape.volume * terms.rate;
    for i in 0..n {
        for j in 0..n {
            scratch.inertia_convection_penalty[i * nv + j] = convection[i * n + j] + inertia * element.mass.get(i, j);
        }
    }
}

/// The same by quadrature.
#[inline(always)]
fn add_curved_inertia_and_convection(
    element: &Element,
    (curved, points): (&Curved, &CurvedElement),
    terms: &Terms,
    scratch: &mut Scratch,
) {
    let (dim, n, nv) = (element.dim, element.velocity.cell.len(), element.velocity.len());
    let Scratch { inertia_convection_penalty: block, gradients: speeds, input, output, advecting, .. } = scratch;
    curved.set_reference_speeds(&points.points.values, advecting, dim, speeds);
    for j in 0..n {
        for (q, point) in points.in_cell.iter().enumerate() {
            input[q] = Lanes::ZERO;
            for a in 0..dim {
                input[q] += speeds[a][q] * point.velocity[j].1[a];
            }
        }
        for (i, &convection) in points.tests.times(input, output).iter().enumerate() {
            block[i * nv + j] += convection * (1.0 - element.chi) + curved.mass[i * n + j] * terms.rate;
            block[j * nv + i] -= convection * element.chi;
        }
    }
}

/// Adds the upwinded convection through the facets (3.13) and the penalty (3.14) to `scratch.inertia_convection_penalty`.
#[inline(always)]
fn add_upwinding_and_penalty(element: &Element, shape: &Shape, terms: &Terms, scratch: &mut Scratch) {
    let space = &element.velocity;
    let (n, nv) = (space.cell.len(), space.len());
    for facet in 0..=element.dim {
        scratch.set_mass_flux(element, shape, terms, facet);
        let penalty = penalty(shape, terms, facet);
        for [test, trial] in [[0, 0], [0, 1], [1, 0], [1, 1]] {
            let (table, penalty) = (&element.pairs[test][trial], if test == trial { penalty } else { -penalty });
            for (weight, &flux) in scratch.input.iter_mut().zip(&scratch.flux[..table.columns]) {
                *weight = upwind(element.chi, [test, trial], flux) * flux + penalty;
                keep_lanes();
            }
            let (block, columns) = (table.times(&scratch.input, &mut scratch.output), &space.on[trial][facet]);
            for (k, &i) in space.on[test][facet].iter().enumerate() {
                let row = &mut scratch.inertia_convection_penalty[(test * n + i) * nv + trial * n..];
                for (&j, &value) in columns.iter().zip(&block[k * columns.len()..]) {
                    row[j] += value;
                }
            }
        }
    }
}

/// Convection conserves momentum if the advecting field meets the continuity equation against every velocity function
/// (Proposition 5.2). In a curved cell it leaves some r_j of it. The skew term r_j v_i - r_i v_j, with the means v_i of the
/// functions, restores that and does no work. It follows `add_curved_inertia_and_convection`.
#[inline(always)]
fn conserve_momentum(element: &Element, shape: &Shape, points: &CurvedElement, terms: &Terms, scratch: &mut Scratch) {
    let (dim, space) = (element.dim, &element.velocity);
    let (n, nv) = (space.cell.len(), space.len());
    scratch.output[..n].fill(Lanes::ZERO);
    for (q, point) in points.in_cell.iter().enumerate() {
        for a in 0..dim {
            for j in 0..n {
                scratch.output[j] -= scratch.gradients[a][q] * (point.weight * point.velocity[j].1[a]);
            }
        }
    }
    for facet in 0..=dim {
        scratch.set_mass_flux(element, shape, terms, facet);
        for (q, &(_, weight)) in element.facet_rule.0.iter().enumerate() {
            for (k, &j) in space.on[0][facet].iter().enumerate() {
                scratch.output[j] += scratch.flux[q] * (weight * space.values[0].get(q, k));
            }
        }
    }
    let share = Lanes::splat(1.0 - element.chi) / shape.measure(dim);
    for i in 0..n {
        for j in 0..n {
            let term = scratch.output[j] * shape.moment(element, 0, i) * share;
            scratch.inertia_convection_penalty[i * nv + j] += term;
            scratch.inertia_convection_penalty[j * nv + i] -= term;
        }
    }
}

/// Sets the velocity blocks in the rows of component `c` to the viscous stress, its flux through the facets and the
/// symmetry term of (3.24) and (3.25). The block of `c` with itself also gets `scratch.inertia_convection_penalty`.
#[inline(always)]
fn set_viscous_term(element: &Element, shape: &Shape, terms: &Terms, c: usize, scratch: &mut Scratch) {
    let (dim, Scratch { matrix, inertia_convection_penalty, input, .. }) = (element.dim, scratch);
    // 2 sym(grad u) : sym(grad v) = grad u : grad v + grad u : (grad v)^T
    for e in 0..dim {
        if let Some(curved) = &shape.curved {
            let stress = &curved.viscous[c * dim + e];
            element.block(matrix, [c, e]).set(
                #[inline(always)]
                |place| stress[place] * terms.viscosity(),
            );
        } else {
            for a in 0..dim {
                for b in 0..dim {
                    let (along, across) = (&shape.frame.inverse[a], &shape.frame.inverse[b]);
                    let metric = if c == e { Lanes::dot(along, across) } else { Lanes::ZERO };
                    input[a * dim + b] = (metric + along[e] * across[c]) * shape.volume * terms.viscosity();
                }
            }
            element.viscous.combine(input, element.block(matrix, [c, e]));
        }
    }
    element.block(matrix, [c, c]).for_each_run(
        #[inline(always)]
        |first, run| {
            for j in 0..run.len() {
                run[j] += inertia_convection_penalty[first + j];
                keep_lanes();
            }
        },
    );
}

/// Sets the pressure gradient of (3.24) in the rows of component `c`. Its transpose is that component's share of the
/// divergence in (3.22) and (3.23).
#[inline(always)]
fn set_pressure_gradient_and_divergence(element: &Element, shape: &Shape, c: usize, scratch: &mut Scratch) {
    let (dim, Scratch { matrix, input, .. }) = (element.dim, scratch);
    if let Some(curved) = &shape.curved {
        let (gradient, nv, np) = (&curved.gradient[c], element.velocity.len(), element.pressure.len());
        element.block(matrix, [c, dim]).set(
            #[inline(always)]
            |place| gradient[place],
        );
        return element.block(matrix, [dim, c]).for_each_run(
            #[inline(always)]
            |first, run| {
                for j in 0..run.len() {
                    run[j] = gradient[(first % nv + j) * np + first / nv];
                }
            },
        );
    }
    for a in 0..dim {
        input[a] = shape.frame.inverse[a][c] * shape.volume;
    }
    element.gradient.combine(input, element.block(matrix, [c, dim]));
    element.divergence.combine(input, element.block(matrix, [dim, c]));
}

/// Sets the right-hand side of component `c` in (5.2): the inertia of the state that the step starts from, and the
/// force.
#[inline(always)]
fn set_old_inertia_and_force(element: &Element, batch: &Batch, terms: &Terms, c: usize, scratch: &mut Scratch) {
    let (size, n, Scratch { matrix, input, output, .. }) = (element.size(), element.velocity.cell.len(), scratch);
    for i in 0..n {
        input[i] = batch.blended(terms.start, c * n + i);
    }
    let momentum = batch.shape.mass_times(element, input, output);
    let loads = if terms.is_projection { &[] } else { batch.loads(element, input) };
    for i in 0..n {
        let inertia = momentum[i] * terms.rate;
        let force = loads.get(c * n + i).copied().unwrap_or_default();
        matrix[(c * n + i) * (size + 1) + size] = inertia + force;
    }
    for row in element.span(1, c) {
        matrix[row * (size + 1) + size] = Lanes::ZERO;
    }
}

/// Sets the pressure block to the pressure stabilisation, which is the jump term of the mass flux (3.8).
#[inline(always)]
fn set_pressure_stabilization(element: &Element, shape: &Shape, terms: &Terms, scratch: &mut Scratch) {
    let (dim, Scratch { matrix, input, .. }) = (element.dim, scratch);
    for facet in 0..=dim {
        input[facet] = terms.pressure_penalty(shape, facet);
    }
    element.stabilization.combine(input, element.block(matrix, [dim, dim]));
}

/// Sets the right-hand side of (3.22) and (3.23), so that continuity holds at the end of the step even if the present
/// state breaks it.
#[inline(always)]
fn set_continuity_defect(element: &Element, batch: &mut Batch, terms: &Terms, matrix: &mut [Lanes]) {
    let (dim, size) = (element.dim, element.size());
    for (defect, row) in batch.defect.iter_mut().zip(element.span(0, dim).chain(element.span(1, dim))) {
        let row = &mut matrix[row * (size + 1)..][..size + 1];
        *defect = if terms.theta == 1.0 { Lanes::ZERO } else { Lanes::dot(row, &batch.now) * (1.0 - terms.theta) };
        row[size] = *defect;
    }
}

/// Adds the derivative J by the advecting velocity a to the matrix, and J a to the right-hand side. The small share of
/// the pressure in the mass flux stays lagged.
#[inline(always)]
fn add_newton(element: &Element, shape: &Shape, terms: &Terms, scratch: &mut Scratch) {
    let (dim, space, size) = (element.dim, &element.velocity, element.size());
    let n = space.cell.len();
    let add = |scratch: &mut Scratch, row: usize, column: usize, entry: usize| {
        let value = scratch.output[entry] * terms.newton;
        scratch.matrix[row * (size + 1) + column] += value;
        scratch.matrix[row * (size + 1) + size] += value * scratch.advecting[column];
    };
    for (c, e) in (0..dim * dim).map(|k| (k / dim, k % dim)) {
        for k in 0..dim * n {
            scratch.input[k] = shape.volume * shape.frame.inverse[k / n][e] * scratch.advecting[c * n + k % n];
        }
        element.reaction.times(&scratch.input, &mut scratch.output);
        (0..n * n).for_each(|k| add(scratch, c * n + k / n, e * n + k % n, k));
    }
    for facet in 0..=dim {
        scratch.set_mass_flux(element, shape, terms, facet);
        for c in 0..dim {
            trace(element, &scratch.advecting, c, facet, &mut scratch.input, &mut scratch.points);
            for (test, e) in (0..2 * dim).map(|k| (k / dim, k % dim)) {
                for q in 0..element.facet_rule.0.len() {
                    let carried =
                        |side: usize| upwind(element.chi, [test, side], scratch.flux[q]) * scratch.points[side][q];
                    scratch.input[q] = (carried(0) + carried(1)) * shape.normal[facet][e];
                }
                element.pairs[test][0].times(&scratch.input, &mut scratch.output);
                let (first, columns) = (element.span(test, c).start, &space.on[0][facet]);
                for (k, &i) in space.on[test][facet].iter().enumerate() {
                    for (l, &j) in columns.iter().enumerate() {
                        add(scratch, first + i, e * n + j, k * columns.len() + l);
                    }
                }
            }
        }
    }
}

/// Builds a batch's equations and eliminates its inner unknowns, which leaves the outer rows in `scratch.matrix`.
pub fn condense_batch(element: &Element, batch: &mut Batch, terms: &Terms, scratch: &mut Scratch) {
    dispatch(
        #[inline(always)]
        |_| set_equations(element, batch, terms, scratch),
    );
    condense(&mut scratch.matrix, element.inner, element.outer, &mut batch.lift);
}

/// Sets `scratch.matrix` to a batch's equations, term by term.
#[inline(always)]
fn set_equations(element: &Element, batch: &mut Batch, terms: &Terms, scratch: &mut Scratch) {
    scratch.set_advecting(batch, terms);
    set_inertia_and_convection(element, &batch.shape, terms, scratch);
    add_upwinding_and_penalty(element, &batch.shape, terms, scratch);
    if let Some(points) = element.curved.as_ref().filter(|_| batch.shape.curved.is_some()) {
        conserve_momentum(element, &batch.shape, points, terms, scratch);
    }
    for component in 0..element.dim {
        set_viscous_term(element, &batch.shape, terms, component, scratch);
        set_pressure_gradient_and_divergence(element, &batch.shape, component, scratch);
        set_old_inertia_and_force(element, batch, terms, component, scratch);
    }
    set_pressure_stabilization(element, &batch.shape, terms, scratch);
    set_continuity_defect(element, batch, terms, &mut scratch.matrix);
    if terms.newton > 0.0 {
        add_newton(element, &batch.shape, terms, scratch);
    }
}
