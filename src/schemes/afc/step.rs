//! One linear solve of the scheme: from a guess at the new state to that state, its reactions and its budget.

use super::assembly::{Start, Survey};
use super::field::{Field, read, update};
use super::lanes::inner;
use super::limiter::Limiter;
use super::operator::Form;
use super::system::FlowSystem;
use super::transport::Transport;
use super::{EdgeScheme, loads, measure};
use crate::case::Diffusion;
use crate::mesh::vector::{add_scaled, dot};
use crate::parallel::{Phase, in_chunks, timed};
use crate::schemes::{Budget, Effort};
use crate::{Error, Result};

/// What a step is linearised about.
pub struct Linearization<const D: usize> {
    /// Whether there is a wind, and whether the matrix has its convective term.
    pub advection: bool,
    pub implicit: bool,
    pub diffusion: Diffusion,
    /// The extrapolated wind, where it is not the old velocity.
    pub wind: Field,
    pub extrapolated: bool,
    pub limiter: Limiter<D>,
    /// The force less the explicit convection, where that is not in the matrix.
    pub explicit_load: Vec<f64>,
}

impl<const D: usize> Linearization<D> {
    fn start<'a>(&'a self, old: &'a Field, force: Option<&'a [f64]>) -> Start<'a> {
        let wind = self.advection.then(|| if self.extrapolated { self.wind.view() } else { old.view() });
        Start {
            old: old.view(),
            transport: Transport {
                wind,
                implicit: self.implicit,
                diffusion: self.diffusion,
                roughness: self.limiter.roughness.view(),
            },
            load: if self.advection && !self.implicit { Some(&self.explicit_load) } else { force },
        }
    }

    /// Takes the wind as now + reach (now - before).
    pub fn extrapolate(&mut self, now: &Field, before: &Field, reach: f64) {
        for (wind, now, before) in
            [(&mut self.wind.owned, &now.owned, &before.owned), (&mut self.wind.ghosts, &now.ghosts, &before.ghosts)]
        {
            in_chunks(wind, |first, wind| {
                wind.iter_mut()
                    .zip(&now[first..])
                    .zip(&before[first..])
                    .for_each(|((wind, now), before)| *wind = now + reach * (now - before));
            });
        }
    }
}

impl<const D: usize> EdgeScheme<'_, D> {
    /// Sets the form, and all that depends on the old velocity. Collective.
    pub(super) fn linearize(&mut self, form: Form) {
        let (operator, about, old) = (&mut self.system.operator, &mut self.about, &self.current.state);
        operator.set_form(form);
        if about.diffusion == Diffusion::Limited {
            let wind = if about.extrapolated { &about.wind } else { old };
            about.limiter.update(&operator.stencil, &mut operator.halo, wind.view());
        }
        if about.advection && !about.implicit {
            match self.data.load() {
                Some(force) => about.explicit_load.copy_from_slice(force),
                None => about.explicit_load.fill(0.0),
            }
            loads::subtract_convection::<D>(self.mesh, &self.rules, old, &mut about.explicit_load);
        }
    }

    /// Assembles the system at the guess in `next`, and solves it for `correction`. Collective.
    pub(super) fn correct(&mut self, slack: f64) -> Result<Effort> {
        let survey = timed(Phase::Assembly, || self.assemble());
        if !(survey.residual + survey.scale).is_finite() {
            return Err(Error::Failed("the solution has blown up: its size overflows".into()));
        }
        self.system.survey = survey;
        let sizes = [survey.residual, survey.scale, slack];
        let solved =
            timed(Phase::Solve, || self.solver.solve(&mut self.system, &self.residual, &mut self.correction, sizes))?;
        Ok(Effort { iterations: solved.iterations, kind: solved.kind, method: solved.method })
    }

    fn assemble(&mut self) -> Survey {
        let (system, comm, n): (&mut FlowSystem<D>, _, _) =
            (&mut self.system, self.mesh.comm, self.mesh.vertices.owned());
        self.data.boundary.impose::<D>(&mut self.next.owned);
        let start = self.about.start(&self.current.state, self.data.load());
        let tally = system.operator.assemble(start, &mut self.next, &mut self.residual);
        for node in &self.data.boundary.nodes {
            let reach = system.operator.form.dt * system.operator.momentum_scale(node.vertex);
            update::<D>(&mut self.residual, n, node.vertex, |r| add_scaled(r, reach, node.traction));
        }
        system.operator.project(&mut self.residual);
        if self.data.drive.is_closed() && !self.mesh.labels.patches.is_empty() {
            system.absorb_net_inflow(&mut self.residual[D * n..], self.volume);
        }
        let ([scale, skew, rate], [symmetric, largest_skew, stiffness]) = tally.finish(comm);
        let [residual, scale, skew, rate] =
            comm.sum([inner(&self.residual, &self.residual), scale, skew, rate]).map(f64::sqrt);
        let root = (self.mesh.vertices.total() as f64).sqrt();
        Survey {
            symmetric,
            skew: largest_skew,
            stiffness,
            typical_skew: skew / root,
            typical_rate: rate / root,
            residual,
            scale,
        }
    }

    /// Gives the pressure in `next` zero mean, where its level is free. Collective.
    pub(super) fn level_pressure(&mut self) {
        if self.data.drive.is_closed() {
            let pressure = &mut self.next.owned[D * self.mesh.vertices.owned()..];
            let mean = self.mesh.comm.sum([inner(pressure, &self.system.operator.stencil.lumped)])[0] / self.volume;
            in_chunks(pressure, |_, pressure| pressure.iter_mut().for_each(|p| *p -= mean));
        }
    }

    /// Measures `next` and the step that led to it, and finds the reactions on the boundary. Collective.
    pub(super) fn measure(&mut self) -> Budget {
        let (operator, n) = (&mut self.system.operator, self.mesh.vertices.owned());
        let (old, new, Form { dt, theta, .. }) = (&self.current.state, &mut self.next, operator.form);
        let start = self.about.start(old, self.data.load());
        let tally = measure::tally(operator, &start, new, &mut self.dissipation);
        if !self.data.boundary.nodes.is_empty() {
            operator.assemble_boundary(start, new.view(), &mut self.residual);
        }
        let wind = if self.about.extrapolated { &self.about.wind } else { old };
        let mut power = 0.0;
        for node in &mut self.data.boundary.nodes {
            let v = add_scaled(
                old.vector::<D>(node.vertex).map(|u| (1.0 - theta) * u),
                theta,
                new.vector::<D>(node.vertex),
            );
            let reach = dt * operator.momentum_scale(node.vertex);
            let reaction = read::<D>(&self.residual, n, node.vertex).map(|r| -r / reach);
            // In the free directions the work is that of the given traction, and in the others that of the reaction.
            let free = node.constraint.map_or(v, |constraint| constraint.project(v));
            power += dot(free, node.traction) + dot(add_scaled(v, -1.0, free), reaction);
            let backflow = if self.about.advection {
                dot(wind.vector::<D>(node.vertex), node.outflow_normal).min(0.0)
            } else {
                0.0
            };
            node.reaction = add_scaled(reaction, backflow, v);
        }
        measure::total(operator, tally, power, &mut self.measures)
    }
}
