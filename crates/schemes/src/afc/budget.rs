//! The energy budget of a step, as history columns.

use super::operator::Stabilization;
use super::{EdgeScheme, is_galerkin};
use crate::Budget;
use crate::case::TimeMethod;
use crate::physics::{Weights, time_method};

impl<const D: usize> EdgeScheme<'_, D> {
    fn is_bdf2(&self) -> bool {
        time_method(self.case, self.mesh) == Some(TimeMethod::Bdf2)
    }

    /// Sets the history columns of a step in which the energy rose by `gain`.
    pub(super) fn record(&mut self, budget: Budget, gain: f64, method_energy: f64) {
        if !self.case.time.is_steady() && !is_galerkin(self.case) {
            self.weak_bv -= budget.viscous + budget.pressure_stabilization + budget.numerical_diffusion;
            let method_energy = self.is_bdf2().then_some(("method_energy", method_energy));
            self.measures.extra.clear();
            self.measures.extra.extend(budget.columns(gain).chain([("weak_bv", self.weak_bv)]).chain(method_energy));
        }
    }

    /// Measures `next`, and records the energy budget of the step of `dt` that led to it. Collective.
    pub(super) fn balance_energy(&mut self, dt: f64, weights: Weights) {
        let old_energy = self.measures.energy;
        let mut budget = self.measure().scaled(dt / weights.implicit_dt);
        let gain = self.measures.energy - old_energy;
        let mut method_energy = self.measures.energy;
        if self.is_bdf2() || self.older.is_some() {
            let products = self.bdf_products();
            budget.time_scheme = products.added_energy(dt, weights, gain);
            method_energy = products.method_energy(self.measures.energy, gain);
        }
        let form = self.system.operator.form;
        if let (Some(relaxation), Stabilization::Projected { share, .. }) = (&mut self.relaxation, form.stabilization) {
            let pressure = &self.next.owned[D * self.mesh.vertices.owned()..];
            let work = relaxation.advance(self.mesh.comm, share, weights.start, pressure);
            let halo = &mut self.system.operator.halo;
            self.data.buoyancy.iter_mut().for_each(|buoyancy| buoyancy.relax(halo, share, weights.start));
            self.measures.stabilization_dissipation = -work.dissipated;
            budget.pressure_stabilization = dt * work.dissipated;
            let held = dt * (form.theta * work.power - work.dissipated);
            if self.data.buoyancy.is_some() {
                budget.forcing += held;
            } else {
                budget.time_scheme += held;
                method_energy += form.dt * (1.0 / share - 1.0) * work.stored;
            }
        } else if let Some(buoyancy) = &self.data.buoyancy {
            let rows = self.next.owned[D * self.mesh.vertices.owned()..].iter().zip(&buoyancy.continuity);
            let [work] = self
                .mesh
                .comm
                .sum([rows.zip(self.system.areas()).map(|((p, term), area)| dt * p * term * area).sum::<f64>()]);
            budget.forcing -= work;
            budget.time_scheme += (1.0 - form.theta) * work;
        }
        self.record(budget, gain, method_energy);
    }

    /// Under buoyancy most of the pressure is hydrostatic, and its work is the force's. So the stabilisation keeps only the
    /// `dissipation` that the mass flux has found.
    pub(super) fn rebook_stabilization(&mut self, dissipation: f64) {
        self.measures.stabilization_dissipation = dissipation;
        let columns = &mut self.measures.extra;
        let Some(booked) = columns.iter().find(|column| column.0 == "budget.pressure_stabilization") else { return };
        let excess = booked.1 + self.history.dt * dissipation;
        self.weak_bv += excess;
        for (name, value) in columns {
            match *name {
                "budget.pressure_stabilization" => *value = -self.history.dt * dissipation,
                "budget.forcing" | "weak_bv" => *value += excess,
                _ => (),
            }
        }
    }
}
