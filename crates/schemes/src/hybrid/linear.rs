//! One linear solve: the data, the assembly, the facet unknowns, and the cells' unknowns from them.

use std::collections::BTreeSet;

use super::cells::Cells;
use super::condensation::recover;
use super::local::Terms;
use super::solver::FacetSystem;
use super::{HybridScheme, RESTING_FLOOR};
use crate::Effort;
use crate::linear::{SaddleMatrix, System, Tolerance};
use crate::parallel::{Phase, timed};
use crate::simd::{LANES, inner};
use crate::{Error, Result};

/// Each owned velocity node's share of the volume, and each pressure node's share of the facets' area.
pub fn node_shares(cells: &Cells, system: &SaddleMatrix) -> [Vec<f64>; 2] {
    let (element, mut shares) = (&cells.element, system.maps.each_ref().map(|map| vec![0.0; map.owned()]));
    for cell in 0..cells.layout.cells {
        let (shape, l) = (&cells.batches[cell / LANES].shape, cell % LANES);
        let measures = [shape.volume.0[l] / element.dim as f64, shape.area.iter().map(|area| area.0[l]).sum()];
        for (field, space) in [&element.velocity, &element.pressure].into_iter().enumerate() {
            for i in 0..space.facets.len() {
                if let Some(share) = shares[field].get_mut(cells.layout.node(field, cell, i)) {
                    *share += measures[field] / ((element.dim - 1) * space.facets.len()) as f64;
                }
            }
        }
    }
    shares
}

impl HybridScheme<'_> {
    /// Evaluates the force and the stresses at time `middle`, and the boundary velocities at time `end`.
    pub(super) fn set_data(&mut self, middle: f64, end: f64) -> Result<()> {
        let (mesh, due) = (self.mesh, self.data.refresh(middle, end)?);
        if let Some(force) = due.force {
            let loads =
                self.cells.integrate(&mesh.geometry, (force, due.middle), &self.data_rule, |batch| &mut batch.load);
            mesh.comm.agree(loads)?;
            self.bulk_load = [0.0; 3];
            self.buoyancy[1].clear();
        }
        if self.case.flow.is_buoyant {
            self.load_buoyancy();
        }
        if let Some(level) = due.boundaries {
            mesh.comm.agree(self.sides.set_traction(mesh, &self.cells.element, &self.data, due.middle, level))?;
            self.dirichlet.set_values(mesh, &self.cells.element, &self.sides, &self.data, due.end)?;
            self.pressure_level = level;
        }
        Ok(())
    }

    /// Puts the nearest discretely solenoidal field to the initial one in `Batch::before`, to advect the first steps.
    /// Momentum is conserved only under such a field (Proposition 5.2).
    pub(super) fn find_first_advection(&mut self, time: f64, terms: &Terms) -> Result<()> {
        self.dirichlet.set_values(self.mesh, &self.cells.element, &self.sides, &self.data, self.case.at_time(time)?)?;
        let floor = RESTING_FLOOR * terms.rate * self.mesh.h;
        self.solve(&Terms { theta: 1.0, is_projection: true, advecting: None, floor, ..*terms })?;
        self.cells.batches.iter_mut().for_each(|batch| batch.before.copy_from_slice(&batch.middle));
        Ok(())
    }

    /// Fetches the ghosts of `x`.
    pub(super) fn spread(&mut self) {
        (0..2).for_each(|field| self.system.spread(field, &self.x[self.system.span(field)]));
    }

    fn assemble_cells(&mut self, terms: &Terms) {
        let Cells { element, layout, batches, workers, .. } = &mut self.cells;
        layout.assemble((element, terms), (batches, workers), &mut self.system, &mut self.rhs);
    }

    /// Gives the field split the Laplacian of pure inertia, and returns the ratio of this solve's inertia to it.
    fn prepare_split(&mut self, terms: &Terms) -> Result<f64> {
        // Convection acts on the largest eddies like a time step of their turnover time.
        let rate = terms.rate + if terms.advects() { 4.0 * self.measures.max_speed / self.mesh.size() } else { 0.0 };
        if self.split.is_none() || rate == 0.0 {
            return Ok(0.0);
        }
        // The Laplacian is proportional to 1 / rate but for the pressure stabilisation, so it seldom needs renewing.
        if !(0.1..10.0).contains(&(rate / self.laplacian_rate)) {
            self.assemble_cells(&Terms { rate, theta: 1.0, nu: terms.nu, is_projection: true, ..Terms::default() });
            let (element, layout) = (&self.cells.element, &self.cells.layout);
            let open = self
                .sides
                .all
                .iter()
                .filter(|side| side.kind.is_open())
                .flat_map(|side| side.nodes(element, layout, 1));
            let open: BTreeSet<usize> = open.map(|(_, node)| node).collect();
            for &node in open.range(..self.system.maps[1].owned()) {
                // The stress, and so the pressure, is given there.
                self.system.blocks[1][1].block_mut(node, node as u32)[0] *= 1e14;
            }
            let repeats = self.mesh.grid.is_some();
            self.split.as_mut().map_or(Ok(()), |split| split.set_laplacian(&mut self.system, repeats))?;
            self.laplacian_rate = rate;
        }
        Ok(rate / self.laplacian_rate)
    }

    /// Assembles the system, with its rows scaled so that each residual is a velocity. Returns the sum over the
    /// owned nodes of inertia's share of the diagonal.
    fn assemble(&mut self, terms: &Terms) -> f64 {
        self.assemble_cells(terms);
        let (Cells { element, layout, batches, .. }, system) = (&self.cells, &mut self.system);
        self.sides.add_terms((element, terms), (layout, batches), system, &mut self.rhs);
        self.dirichlet.constrain(system, &self.rhs);
        let (dim, (momentum, continuity)) =
            (element.dim, system.scale.split_at_mut(self.shares[0].len() * element.dim));
        let mut inertial = 0.0;
        for (node, (scale, volume)) in momentum.chunks_exact_mut(dim).zip(&self.shares[0]).enumerate() {
            let (block, inertia) = (system.blocks[0][0].block(node, node as u32), terms.rate * volume);
            scale.fill(1.0 / ((0..dim).map(|c| block[c * dim + c].abs()).sum::<f64>() / dim as f64 + inertia));
            inertial += scale[0] * inertia;
        }
        continuity.iter_mut().zip(&self.shares[1]).for_each(|(scale, area)| *scale = 1.0 / area);
        self.rhs.iter_mut().zip(&system.scale).for_each(|(b, scale)| *b *= scale);
        self.dirichlet.release(dim, &mut self.rhs);
        inertial
    }

    /// Solves for the unknowns at the midpoint, from the guess in `x`, and leaves them in `x` and in `Batch::middle`.
    pub(super) fn solve(&mut self, terms: &Terms) -> Result<Effort> {
        let inertia = timed(Phase::Solve, || self.prepare_split(terms))?;
        let inertial = timed(Phase::Assembly, || self.assemble(terms));
        let effort = timed(Phase::Solve, || self.solve_facets(terms, inertia, inertial))?;
        self.spread();
        let fields = &self.system.local;
        timed(Phase::Assembly, || {
            self.cells.sweep(|element, layout, index, batch, _, _| {
                let (inner, outer) = batch.middle.split_at_mut(element.inner);
                layout.gather(element.dim, index, fields, outer);
                recover(&batch.lift, outer, inner);
            })
        });
        Ok(effort)
    }

    fn solve_facets(&mut self, terms: &Terms, inertia: f64, inertial: f64) -> Result<Effort> {
        let (comm, pressures, areas) = (self.mesh.comm, self.system.span(1), &self.shares[1]);
        let [residual, correction] = &mut self.work;
        self.dirichlet.impose(&self.cells.element, &self.cells.batches, terms.theta, &mut self.x);
        self.system.apply(&self.x, residual)?;
        residual.iter_mut().zip(&self.rhs).for_each(|(r, b)| *r = b - *r);
        self.dirichlet.release(self.mesh.dim, residual);
        let remove_mean = |values: &mut [f64]| {
            let [sum, area] = comm.sum([inner(values, areas), areas.iter().sum()]);
            values.iter_mut().for_each(|value| *value -= sum / area);
        };
        if self.system.floating {
            // Only round-off keeps the singular system from being consistent.
            remove_mean(&mut residual[pressures.clone()]);
        }
        let velocities = &self.x[self.system.span(0)];
        let [missed, given, velocity, inertial] =
            comm.sum([inner(residual, residual), inner(&self.rhs, &self.rhs), inner(velocities, velocities), inertial]);
        let [missed, given, velocity] = [missed, given, velocity].map(f64::sqrt);
        if !(missed + given).is_finite() {
            return Err(Error::Failed(
                "the hybrid scheme's equations are not finite: the solution has overflowed".into(),
            ));
        }
        let courant = self.measures.crossing_rate / terms.rate;
        let tolerance = if self.steady {
            // The error at a high order can be below any share of the velocity, so only the residual counts.
            Tolerance { slack: terms.slack, ..Tolerance::new(missed) }
        } else {
            Tolerance { solution: velocity.min(given), forces: given, courant: Some(courant), ..Tolerance::new(missed) }
        };
        let mut system = FacetSystem {
            petsc: self.petsc,
            split: self.split.as_mut(),
            inertia,
            inertial_share: inertial / self.system.maps[0].total() as f64,
            courant: if terms.advects() && !self.steady { courant } else { 0.0 },
            matrix: &mut self.system,
            may_couple: self.solver.may_couple() && self.spec.facet_order == self.spec.facet_pressure_order,
            coupled: &mut self.coupled,
            dirichlet: &self.dirichlet,
            settings: &self.case.solver,
        };
        let effort = self.solver.solve(&mut system, residual, correction, tolerance)?;
        self.x.iter_mut().zip(&*correction).for_each(|(x, change)| *x += change);
        if self.system.floating {
            remove_mean(&mut self.x[pressures]);
        }
        self.dirichlet.impose(&self.cells.element, &self.cells.batches, terms.theta, &mut self.x);
        Ok(effort)
    }
}
