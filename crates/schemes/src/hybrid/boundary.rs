//! The boundary terms of (3.23) and (5.3), which couple only facet unknowns and so are added after the condensation.

use super::batch::Batch;
use super::element::{Element, pairs_of};
use super::global::Layout;
use super::local::Terms;
use crate::Budget;
use crate::Result;
use crate::case::{At, BoundaryKind};
use crate::fem::{CellMap, FacetPoint};
use crate::linear::SaddleMatrix;
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, dot, norm};
use crate::physics::ProblemData;
use crate::simd::{LANES, Lanes};

/// A boundary facet of a local cell.
pub struct Side {
    pub cell: usize,
    pub facet: usize,
    pub patch: usize,
    pub kind: BoundaryKind,
    pub owned: bool,
    /// Outward, times the ratio of its area to the reference facet's: the mean, and at each quadrature point.
    pub normal: Vector,
    pub normals: Vec<Vector>,
    /// The integral of the normal times each velocity function, and times each pair of a velocity and a pressure function.
    pub fluxes: Vec<Vector>,
    pub couplings: Vec<Vector>,
    /// On an open facet, the given traction at each quadrature point, times the area.
    pub traction: Vec<Vector>,
}

/// The local boundary facets.
pub struct Sides {
    pub all: Vec<Side>,
    /// The integrals over the reference facet of each velocity function, and of each pressure function.
    pub moments: [Vec<f64>; 2],
    pub reference_area: f64,
}

impl Side {
    /// The (place among the facet's functions, local node) of a field: 0 is the velocity, and 1 the pressure.
    pub fn nodes<'a>(
        &self,
        element: &'a Element,
        layout: &'a Layout,
        field: usize,
    ) -> impl Iterator<Item = (usize, usize)> + use<'a> {
        let cell = self.cell;
        element.space(field * element.dim).on[1][self.facet]
            .iter()
            .map(move |&i| layout.node(field, cell, i))
            .enumerate()
    }

    /// Sets `values` to some data at the quadrature points.
    pub fn evaluate(
        &self,
        mesh: &Mesh,
        element: &Element,
        time: At,
        values: &mut [Vector],
        data: impl Fn(&FacetPoint, &At) -> Result<Vector>,
    ) -> Result<()> {
        let map = CellMap::new(&mesh.geometry, self.cell);
        for (value, &(s, _)) in values.iter_mut().zip(&element.facet_rule.0) {
            let on = map.on_facet(self.facet, s);
            *value = map.evaluate(&map.at(on.xi), time, |at| data(&on, at))?;
        }
        Ok(())
    }

    /// The coefficient of one of the facet's functions, in one of the batch's states.
    pub fn coefficient(&self, element: &Element, state: &[Lanes], field: usize, k: usize) -> f64 {
        state[element.span(1, field).start + element.space(field).on[1][self.facet][k]].0[self.cell % LANES]
    }

    /// A facet field at a quadrature point.
    pub fn value(&self, element: &Element, state: &[Lanes], field: usize, q: usize) -> f64 {
        let values = &element.space(field).values[1];
        (0..values.columns).map(|k| values.get(q, k) * self.coefficient(element, state, field, k)).sum()
    }

    pub fn velocity(&self, element: &Element, state: &[Lanes], q: usize) -> Vector {
        std::array::from_fn(|c| if c < element.dim { self.value(element, state, c, q) } else { 0.0 })
    }

    /// The advecting facet velocity at a quadrature point, its flux times the area, and lambda. That is 1 where the
    /// flow enters through an `outflow` boundary, and else 0.
    pub fn advection(&self, element: &Element, batch: &Batch, terms: &Terms, q: usize) -> (Vector, f64, f64) {
        let is_closed = self.kind.is_wall();
        let Some(blend) = terms.advecting.filter(|_| !is_closed) else { return ([0.0; 3], 0.0, 0.0) };
        let older = if batch.older.is_empty() { &batch.before } else { &batch.older };
        let [now, before, older] = [&batch.now, &batch.before, older].map(|state| self.velocity(element, state, q));
        let a = [0, 1, 2].map(|c| blend.of(now[c], before[c], older[c]));
        let flux = dot(a, self.normals[q]);
        (a, flux, f64::from(self.kind == BoundaryKind::Outflow && flux < 0.0))
    }
}

impl Sides {
    pub fn new(mesh: &Mesh, element: &Element, data: &ProblemData) -> Self {
        let (geometry, rule) = (&mesh.geometry, &element.facet_rule.0);
        let integral = |f: &dyn Fn(usize) -> f64| rule.iter().enumerate().map(|(q, (_, w))| w * f(q)).sum::<f64>();
        let [u, p] = [&element.velocity.values[1], &element.pressure.values[1]];
        let moments: [Vec<f64>; 2] =
            [u, p].map(|table| (0..table.columns).map(|i| integral(&|q| table.get(q, i))).collect());
        let reference_area = integral(&|_| 1.0);
        let side = |(cell, facet, patch): (usize, usize, usize)| {
            let (kind, map) = (data.condition(patch).kind, CellMap::new(geometry, cell));
            let normals: Vec<Vector> = rule.iter().map(|&(s, _)| map.on_facet(facet, s).normal).collect();
            let flux = |f: &dyn Fn(usize) -> f64| [0, 1, 2].map(|c| integral(&|q| f(q) * normals[q][c]));
            let fluxes: Vec<Vector> = (0..u.columns).map(|i| flux(&|q| u.get(q, i))).collect();
            // A slip facet leaves out the product of the means. Then nothing flows through it, although its nodes slide
            // along the curve that it approximates.
            let left_out = f64::from(kind == BoundaryKind::Slip) / reference_area;
            let coupling =
                |(i, j)| add_scaled(flux(&|q| u.get(q, i) * p.get(q, j)), -left_out * moments[1][j], fluxes[i]);
            Side {
                cell,
                facet,
                patch,
                kind,
                owned: cell < geometry.owned_cells,
                normal: flux(&|_| 1.0 / reference_area),
                couplings: pairs_of(u.columns, p.columns).map(coupling).collect(),
                traction: vec![[0.0; 3]; if kind.is_open() { rule.len() } else { 0 }],
                fluxes,
                normals,
            }
        };
        Self { all: geometry.boundary_facets(geometry.cells.len()).map(side).collect(), moments, reference_area }
    }

    /// Whether each local pressure node lies on the boundary. Collective.
    pub fn outer_nodes(&self, element: &Element, layout: &Layout, system: &SaddleMatrix) -> Vec<bool> {
        let mut flags = vec![0.0; system.maps[1].local()];
        self.all.iter().flat_map(|side| side.nodes(element, layout, 1)).for_each(|(_, node)| flags[node] = 1.0);
        system.maps[1].halo(1).update(&mut flags, 1);
        flags.into_iter().map(|flag| flag > 0.0).collect()
    }

    /// Evaluates the traction on open facets, less that of the pressure `level`.
    pub fn set_traction(
        &mut self,
        mesh: &Mesh,
        element: &Element,
        data: &ProblemData,
        time: At,
        level: f64,
    ) -> Result<()> {
        for side in self.all.iter_mut().filter(|side| side.kind.is_open()) {
            let mut traction = std::mem::take(&mut side.traction);
            let result = side
                .evaluate(mesh, element, time, &mut traction, |on, at| data.traction(side.patch, on.normal, level, at));
            traction
                .iter_mut()
                .zip(&side.normals)
                .for_each(|(traction, &normal)| *traction = traction.map(|t| t * norm(normal)));
            side.traction = traction;
            result?;
        }
        Ok(())
    }

    /// The outflow of a state against pressure function j.
    pub fn outflow(&self, side: &Side, element: &Element, state: &[Lanes], j: usize) -> f64 {
        let term = |(i, c): (usize, usize)| {
            side.couplings[i * self.moments[1].len() + j][c] * side.coefficient(element, state, c, i)
        };
        pairs_of(self.moments[0].len(), element.dim).map(term).sum()
    }

    /// This rank's share of the outflow (5.7) of the present state, through the chosen patches.
    pub fn net_outflow(&self, element: &Element, batches: &[Batch], is_chosen: impl Fn(usize) -> bool) -> f64 {
        let of = |side: &Side| {
            (0..self.moments[1].len())
                .map(|j| self.outflow(side, element, &batches[side.cell / LANES].now, j))
                .sum::<f64>()
        };
        self.all.iter().filter(|side| side.owned && is_chosen(side.patch)).map(of).sum()
    }

    /// Adds the boundary terms of (3.23) and (5.3) to the owned rows.
    pub fn add_terms(
        &self,
        (element, terms): (&Element, &Terms),
        (layout, batches): (&Layout, &[Batch]),
        system: &mut SaddleMatrix,
        rhs: &mut [f64],
    ) {
        for side in &self.all {
            let facet = FacetTerms { side, element, terms, layout, batch: &batches[side.cell / LANES] };
            facet.add_pressure_and_normal_flux(self, system, rhs);
            if !side.kind.is_wall() && !terms.is_projection {
                facet.add_traction(system.maps[0].owned(), rhs);
                facet.add_convection(system, rhs);
            }
        }
    }

    /// This rank's share of the rates of energy gain by these terms, before the state moves on.
    pub fn budget(&self, element: &Element, terms: &Terms, batches: &[Batch]) -> Budget {
        let mut budget = Budget::default();
        for side in self.all.iter().filter(|side| side.owned) {
            let batch = &batches[side.cell / LANES];
            for j in (0..self.moments[1].len()).filter(|_| terms.theta != 1.0) {
                let pressure = side.coefficient(element, &batch.middle, element.dim, j);
                budget.time_scheme += (1.0 - terms.theta) * pressure * self.outflow(side, element, &batch.now, j);
            }
            for (q, &(_, weight)) in element.facet_rule.0.iter().enumerate() {
                let ((_, flux, lambda), u) =
                    (side.advection(element, batch, terms, q), side.velocity(element, &batch.middle, q));
                let work = side.traction.get(q).map_or(0.0, |&traction| dot(traction, u));
                budget.boundary_flux += weight * (work - (0.5 - lambda) * flux * dot(u, u));
                budget.numerical_diffusion -= weight * (element.chi - 0.5) * flux * dot(u, u);
            }
        }
        budget
    }
}

/// The terms of one boundary facet in one solve.
struct FacetTerms<'a> {
    side: &'a Side,
    element: &'a Element,
    terms: &'a Terms,
    layout: &'a Layout,
    batch: &'a Batch,
}

impl FacetTerms<'_> {
    fn nodes(&self, field: usize) -> impl Iterator<Item = (usize, usize)> {
        self.side.nodes(self.element, self.layout, field)
    }

    /// The pressure's force p n in the momentum equation, and its transpose, the flux u.n in the continuity equation.
    fn add_pressure_and_normal_flux(&self, sides: &Sides, system: &mut SaddleMatrix, rhs: &mut [f64]) {
        let (side, owned) = (self.side, system.maps.each_ref().map(|map| map.owned()));
        for (j, pressure) in self.nodes(1) {
            for (i, velocity) in self.nodes(0) {
                let entry = side.couplings[i * sides.moments[1].len() + j];
                for (field, row, column) in [(0, velocity, pressure), (1, pressure, velocity)] {
                    if row < owned[field] {
                        let block = system.blocks[field][1 - field].block_mut(row, column as u32);
                        block.iter_mut().zip(entry).for_each(|(sum, entry)| *sum -= entry);
                    }
                }
            }
            if pressure < owned[1] && self.terms.theta != 1.0 {
                let present_outflow = sides.outflow(side, self.element, &self.batch.now, j);
                rhs[owned[0] * self.element.dim + pressure] -= (1.0 - self.terms.theta) * present_outflow;
            }
        }
    }

    /// The given traction h, on the first `owned` velocity nodes.
    fn add_traction(&self, owned: usize, rhs: &mut [f64]) {
        let (dim, values) = (self.element.dim, &self.element.velocity.values[1]);
        for (q, (traction, (_, weight))) in self.side.traction.iter().zip(&self.element.facet_rule.0).enumerate() {
            for (i, row) in self.nodes(0).filter(|&(_, row)| row < owned) {
                (0..dim).for_each(|c| rhs[row * dim + c] += weight * values.get(q, i) * traction[c]);
            }
        }
    }

    /// The convection (chi - lambda) (a.n) u through the boundary, with its derivative by a for Newton's method.
    fn add_convection(&self, system: &mut SaddleMatrix, rhs: &mut [f64]) {
        let Self { side, element, terms, batch, .. } = *self;
        let (dim, owned, values) = (element.dim, system.maps[0].owned(), &element.velocity.values[1]);
        for (q, &(_, weight)) in element.facet_rule.0.iter().enumerate() {
            let (a, flux, lambda) = side.advection(element, batch, terms, q);
            for (i, row) in self.nodes(0).filter(|&(_, row)| row < owned) {
                let test = weight * values.get(q, i) * (element.chi - lambda);
                (0..dim).for_each(|c| rhs[row * dim + c] += test * terms.newton * flux * a[c]);
                for (j, column) in self.nodes(0) {
                    for (k, sum) in system.blocks[0][0].block_mut(row, column as u32).iter_mut().enumerate() {
                        let (c, e) = (k / dim, k % dim);
                        let derivative = f64::from(c == e) * flux + terms.newton * a[c] * side.normals[q][e];
                        *sum += test * derivative * values.get(q, j);
                    }
                }
            }
        }
    }
}
