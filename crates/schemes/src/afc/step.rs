//! One linear solve of the scheme: from a guess at the new state to that state, its reactions and its budget.

use super::assembly::{Norms, OperatorBounds, Start, SurfacePower};
use super::boundary::BoundaryNode;
use super::field::{Field, read, update};
use super::limiter::Limiter;
use super::operator::{Form, Operator};
use super::transport::Transport;
use super::{EdgeScheme, loads, measure};
use crate::case::Diffusion;
use crate::linear::{Tolerance, sufficient_tolerance};
use crate::mesh::vector::{add_scaled, dot};
use crate::parallel::{IndexMap, Phase, in_chunks, timed};
use crate::physics::{BdfProducts, Blend, Weights};
use crate::simd::{inner, vectors};
use crate::{Budget, Effort, Measures};
use crate::{Error, Result};

/// A blend of the velocities so far. It is stored only if it is not the present one.
pub struct Extrapolation {
    blend: Blend,
    field: Field,
}

impl Extrapolation {
    pub fn new(map: &IndexMap, dim: usize) -> Self {
        Self { blend: Blend::PRESENT, field: Field::zeros(map, dim) }
    }

    fn set(&mut self, blend: Blend, states: [&Field; 3]) {
        self.blend = blend;
        let Field { owned, ghosts, .. } = &mut self.field;
        let parts = [(owned, states.map(|state| &state.owned[..])), (ghosts, states.map(|state| &state.ghosts[..]))];
        for (values, states) in parts.into_iter().filter(|_| blend != Blend::PRESENT) {
            vectors::update(values, states, |_, [now, before, older]| blend.of(now, before, older));
        }
    }

    fn of<'a>(&'a self, now: &'a Field) -> &'a Field {
        if self.blend == Blend::PRESENT { now } else { &self.field }
    }
}

/// What a step is linearised about.
pub struct Linearization<const D: usize> {
    /// Whether there is an advecting velocity, and whether the matrix has its convective term.
    pub advection: bool,
    pub implicit: bool,
    pub diffusion: Diffusion,
    pub advecting: Extrapolation,
    /// The state that the step starts from.
    pub starting: Extrapolation,
    pub limiter: Limiter<D>,
    /// The force less the explicit convection, where that is not in the matrix.
    pub explicit_load: Vec<f64>,
}

impl<const D: usize> Linearization<D> {
    fn start<'a>(&'a self, now: &'a Field, force: Option<&'a [f64]>) -> Start<'a> {
        Start {
            old: self.starting.of(now).view(),
            transport: Transport {
                advecting_velocity: self.advection.then(|| self.advecting.of(now).view()),
                implicit: self.implicit,
                diffusion: self.diffusion,
                roughness: self.limiter.roughness.view(),
            },
            load: if self.advection && !self.implicit { Some(&self.explicit_load) } else { force },
        }
    }

    /// `states` are the present one and the two before it.
    pub fn extrapolate(&mut self, weights: Weights, states: [&Field; 3]) {
        self.advecting.set(if self.implicit { weights.advecting } else { Blend::PRESENT }, states);
        self.starting.set(weights.start, states);
    }
}

/// Adds the given traction of open boundaries to the residual of the momentum equation.
fn add_traction<const D: usize>(operator: &Operator<D>, nodes: &[BoundaryNode], residual: &mut [f64]) {
    for node in nodes {
        let scale = operator.form.dt * operator.momentum_scale(node.vertex);
        update::<D>(residual, operator.stencil.owned, node.vertex, |r| add_scaled(r, scale, node.traction));
    }
}

impl<const D: usize> EdgeScheme<'_, D> {
    /// Sets the form, and all that depends on the old velocity. Collective.
    pub(super) fn linearize(&mut self, dt: f64, theta: f64) {
        let mass = Some(self.settings.mass).filter(|_| !self.case.time.is_steady());
        let form = Form { mass, dt, theta, nu: self.data.nu, stabilization: self.stabilization(dt) };
        let (operator, about, old) = (&mut self.system.operator, &mut self.about, &self.current.state);
        operator.set_form(form);
        self.data.buoyancy.iter_mut().for_each(|buoyancy| buoyancy.stabilize(operator));
        if about.diffusion == Diffusion::Limited {
            about.limiter.update(&operator.stencil, &mut operator.halo, about.advecting.of(old).view());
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
        let tolerance = Tolerance { slack, ..timed(Phase::Assembly, || self.assemble()) };
        if !(tolerance.residual + tolerance.solution + tolerance.forces).is_finite() {
            return Err(Error::Failed("the solution has blown up: its size overflows".into()));
        }
        timed(Phase::Solve, || self.solver.solve(&mut self.system, &self.residual, &mut self.correction, tolerance))
    }

    pub(super) fn apply_correction(&mut self) {
        let correction = &self.correction;
        in_chunks(&mut self.next.owned, |first, x| {
            x.iter_mut().zip(&correction[first..]).for_each(|(x, correction)| *x += correction)
        });
    }

    fn assemble(&mut self) -> Tolerance {
        let (system, comm, n) = (&mut self.system, self.mesh.comm, self.mesh.vertices.owned());
        let form = system.operator.form;
        self.data.boundary.impose::<D>(&mut self.next.owned);
        let start = self.about.start(&self.current.state, self.data.load());
        let norms = system.operator.assemble(start, &mut self.next, &mut self.residual);
        add_traction(&system.operator, &self.data.boundary.nodes, &mut self.residual);
        system.operator.project(&mut self.residual);
        let continuity = &mut self.residual[D * n..];
        if let Some(buoyancy) = &self.data.buoyancy {
            vectors::update(continuity, [&buoyancy.continuity], |residual, [term]| residual - term);
        }
        if let (Some(relaxation), Some(share)) = (&self.relaxation, form.stabilization.projected_share()) {
            relaxation.add_memory(share, self.about.starting.blend, system.areas(), continuity);
        }
        if self.data.problem.is_closed() && (!self.mesh.labels.patches.is_empty() || self.relaxation.is_some()) {
            system.absorb_net_inflow(continuity, self.volume);
        }
        let Norms { velocity_square, skew_square, rate_square, force_square, symmetric, skew: largest_skew, stiffness } =
            norms.finish(comm);
        let [residual, velocity, skew, rate, forces] = comm
            .sum([inner(&self.residual, &self.residual), velocity_square, skew_square, rate_square, force_square])
            .map(f64::sqrt);
        let root = (self.mesh.vertices.total() as f64).sqrt();
        system.bounds = OperatorBounds {
            symmetric,
            skew: largest_skew,
            stiffness,
            typical_skew: skew / root,
            typical_rate: rate / root,
        };
        let courant = form.mass.map(|_| form.dt * self.measures.crossing_rate);
        let Measures { energy, viscous_dissipation: viscous, stabilization_dissipation: stabilization, .. } =
            self.measures;
        let dissipated = form.dt * (viscous + stabilization) / energy;
        // The paper's own stabilisation keeps the full accuracy, as steady solves do.
        let sufficient = self
            .relaxation
            .as_ref()
            .map_or(0.0, |_| sufficient_tolerance(self.extrapolator.third_difference, dissipated));
        Tolerance { solution: velocity, forces, courant, sufficient, ..Tolerance::new(residual) }
    }

    /// Gives the pressure in `next` zero mean, where its level is free. Collective.
    pub(super) fn level_pressure(&mut self) {
        if self.data.problem.is_closed() {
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
        let divergence = self.relaxation.as_mut().map_or(&mut [][..], |relaxation| &mut relaxation.new_divergence);
        let sums = measure::sum_up(operator, &start, new, divergence, &mut self.dissipation);
        let mut power = SurfacePower::default();
        if !self.data.boundary.nodes.is_empty() {
            power = operator.assemble_boundary(start, new.view(), &mut self.residual);
        }
        let advecting_velocity = self.about.advecting.of(old);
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
            power.flux += dot(free, node.traction) + dot(add_scaled(v, -1.0, free), reaction);
            let backflow = if self.about.advection {
                dot(advecting_velocity.vector::<D>(node.vertex), node.outflow_normal).min(0.0)
            } else {
                0.0
            };
            node.reaction = add_scaled(reaction, backflow, v);
        }
        self.measures.bulk_force = self.data.bulk_force;
        measure::total(operator, sums, power, &mut self.measures)
    }

    /// The products of the BDF step from `current` to `next`. It also measures the change from `current`, where `measure`
    /// has that from the starting state. Collective.
    pub(super) fn bdf_products(&mut self) -> BdfProducts {
        let velocities = D * self.mesh.vertices.owned();
        let (new, momentum) = (&self.next.owned[..velocities], &mut self.correction[..velocities]);
        self.system.operator.apply_mass(self.settings.mass, new, momentum);
        let (lumped, [mut change, mut head_start, mut square]) = (&self.system.operator.stencil.lumped, [0.0; 3]);
        let start = self.about.starting.of(&self.current.state);
        for first in (0..D).map(|k| k * lumped.len()) {
            let states = new[first..].iter().zip(&self.current.state.owned[first..]).zip(&start.owned[first..]);
            for (((new, now), start), (momentum, mass)) in states.zip(momentum[first..].iter().zip(lumped)) {
                change += (new - now) * momentum;
                head_start += (start - now) * momentum;
                square += (new - now) * (new - now) * mass;
            }
        }
        [change, head_start, self.measures.change_square] = self.mesh.comm.sum([change, head_start, square]);
        BdfProducts { change, head_start }
    }
}
