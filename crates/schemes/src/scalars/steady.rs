//! Steady solves with scalars.
//!
//! A flow and its buoyancy, solved in turn, overcorrect each other from a Rayleigh number of a few thousand on. So the scalar
//! takes a step in pseudo-time, of about the time in which buoyancy turns the fluid over, and Anderson's method accelerates both
//! together. Scalars without buoyancy wait until the flow has converged.

use super::WithScalars;
use crate::Effort;
use crate::Result;
use crate::case::TimeMode;
use crate::linear::Anderson;
use crate::mesh::vector::norm;
use crate::parallel::Comm;
use crate::simd::vectors::update;

const ANDERSON_DEPTH: usize = 30;
/// The share of its first correction that a scalar's solve leaves, since the next iteration corrects it.
const SLACK: f64 = 1e-2;
/// The solve without pseudo-time that ends the iteration may move a buoyant scalar by this many tolerances.
const LAST_MOVE: f64 = 100.0;
/// The squared wavenumber of a roll that fills the domain, times the square of the domain's diagonal.
const ROLL: f64 = 80.0;

pub struct Coupling {
    anderson: Anderson,
    /// The flow's state and then the buoyant scalars.
    state: Vec<f64>,
    /// What the last iteration did to those scalars, each over its range. Empty before the first.
    step: Vec<f64>,
    /// The ranges in `step`.
    scales: Vec<f64>,
    has_step: bool,
}

impl Coupling {
    pub fn new(comm: Comm) -> Self {
        Self {
            anderson: Anderson::new(comm, ANDERSON_DEPTH),
            state: Vec::new(),
            step: Vec::new(),
            scales: Vec::new(),
            has_step: false,
        }
    }
}

impl WithScalars<'_> {
    /// Shows the flow's state and the buoyant scalars, in parts.
    fn visit_coupled(&mut self, visit: &mut dyn FnMut(&mut [f64])) {
        self.flow.visit_state(visit);
        let buoyant = self.fields.iter_mut().zip(&self.case.scalars).filter(|(_, spec)| spec.buoyancy.is_some());
        buoyant.for_each(|(field, _)| visit(&mut field.values));
    }

    /// Moves on from the last iterate to the best combination of those so far. Collective.
    fn accelerate(&mut self) {
        let mut state = std::mem::take(&mut self.coupling.state);
        state.clear();
        self.visit_coupled(&mut |part| state.extend_from_slice(part));
        self.coupling.anderson.combine(&mut state, &self.coupling.step);
        let mut rest = &state[..];
        self.visit_coupled(&mut |part| part.copy_from_slice(rest.split_off(..part.len()).unwrap_or_default()));
        self.coupling.state = state;
    }

    /// One over the step in pseudo-time. Collective.
    fn turnover_rate(&self, nu: f64) -> f64 {
        let force = |(transport, field): (&super::Transport, &super::ScalarField)| {
            transport.data.buoyancy.iter().map(|&force| norm(force)).fold(0.0, f64::max) * (field.max - field.min)
        };
        let [force] = self.mesh.comm.max([self.transports.iter().zip(&self.fields).map(force).sum::<f64>()]);
        let length = self.mesh.size();
        force / length / ((force / length).sqrt() + ROLL * nu / (length * length))
    }

    /// One linear solve of the flow, and then the scalars. Collective.
    pub(super) fn steady_solve(&mut self) -> Result<(f64, Effort)> {
        let TimeMode::Steady { tolerance, .. } = self.case.time.mode else { return self.flow.iterate() };
        let (nu, n) = (self.case.flow.viscosity_at(0.0)?, self.mesh.vertices.owned());
        if self.coupling.has_step {
            self.accelerate();
        }
        self.give_buoyancy(Default::default());
        let (mut change, effort) = self.flow.iterate()?;
        self.flow.mass_flux(&mut self.flux);
        let rate = self.turnover_rate(nu);
        self.for_each(|transport, field, setting| {
            if transport.data.spec.buoyancy.is_some() {
                transport.relax(field, setting, [rate, SLACK], nu)?;
                change = change.max(field.change);
            }
            Ok(())
        })?;
        if change <= tolerance {
            self.check_inflows()?;
            self.coupling.has_step = false;
            self.coupling.anderson.restart();
            self.for_each(|transport, field, setting| {
                let left = transport.relax(field, setting, [0.0; 2], nu)?;
                // The flow has not felt this last move of a buoyant scalar, so it must be slight.
                let unfelt = if transport.data.spec.buoyancy.is_some() { field.change / LAST_MOVE } else { 0.0 };
                change = change.max(left).max(unfelt);
                Ok(())
            })?;
        } else if self.case.flow.is_buoyant {
            let Coupling { anderson, step, scales, has_step, .. } = &mut self.coupling;
            let buoyant = self
                .transports
                .iter()
                .zip(&self.fields)
                .filter(|(transport, _)| transport.data.spec.buoyancy.is_some());
            scales.resize(buoyant.clone().count(), 0.0);
            step.resize(scales.len() * n, 0.0);
            for (k, ((transport, field), scale)) in buoyant.zip(scales).enumerate() {
                // The norm stays as it is while the iterates in it are kept.
                let range = (field.max - field.min).max(f64::MIN_POSITIVE.sqrt());
                if !(0.25..4.0).contains(&(range / *scale)) {
                    *scale = range;
                    anderson.restart();
                }
                update(&mut step[k * n..][..n], [&field.values, &transport.earlier[0]], |_, [now, before]| {
                    (now - before) / *scale
                });
            }
            *has_step = true;
        }
        Ok((change, effort))
    }
}
