//! One scalar's steps in time, by BDF2, and its steady solves.

use super::data::{ScalarData, at_vertex};
use super::equation::{Equation, Limiter};
use super::field::ScalarField;
use super::repair::{Repair, range};
use super::solver::{Goal, Solver, Workspace};
use crate::case::{self, At};
use crate::edges::VertexValues;
use crate::mesh::Mesh;
use crate::mesh::vector::{dot, norm};
use crate::physics::{Blend, Weights};
use crate::simd::inner;
use crate::simd::vectors::update;
use crate::{Array, Location, MassFlux, Restart, State};
use crate::{Error, Result};

/// BDF2 fades into backward Euler between these shares of its head start that lie out of bounds. Only a front that crosses
/// more than a cell in a step comes to that.
const FADING: [f64; 2] = [0.05, 0.15];
/// Up to this many vertices, a looser tolerance would save nothing worth having.
const CHEAP_MESH: u64 = 30_000;
/// The share of the first correction that a step may leave. The first guess is about as good as the step itself.
const STEP_SHARE: f64 = 0.05;
/// The share of the range that a step may then leave, and beyond which one that has not converged gets a warning.
const LOOSEST: f64 = 1e-5;

/// What all scalars share in a solve.
pub struct Setting<'s, 'a> {
    pub flux: &'s MassFlux<'a>,
    pub work: &'s mut Workspace,
    pub solver: &'s case::Solver,
    pub volume: f64,
}

pub struct Transport<'a> {
    mesh: &'a Mesh,
    pub data: ScalarData<'a>,
    solver: Solver<'a>,
    /// The two states before the present one.
    pub earlier: [VertexValues; 2],
    /// The state that a solve starts from.
    start: VertexValues,
    /// This rank's share of the outflow through each patch.
    outflows: Vec<f64>,
    has_warned: bool,
}

impl<'a> Transport<'a> {
    pub fn new(mesh: &'a Mesh, data: ScalarData<'a>, solver: Solver<'a>) -> Self {
        let zeros = || VertexValues(vec![Default::default(); data.load.0.len()]);
        let (earlier, start, outflows) = ([zeros(), zeros()], zeros(), data.inflows.clone());
        Self { mesh, data, solver, earlier, start, outflows, has_warned: false }
    }

    /// The initial data at the vertices, which unlike a projection keep their range. Collective.
    pub fn begin(&mut self, field: &mut ScalarField, setting: &mut Setting, time: At) -> Result<()> {
        let mut owned = field.values[..self.mesh.vertices.owned()].iter_mut().enumerate();
        let initial = |(vertex, value): (usize, &mut f64)| {
            at_vertex(&self.data.spec.initial, self.mesh, vertex, time).map(|v| *value = v)
        };
        self.mesh.comm.agree(owned.try_for_each(initial))?;
        self.data.impose(&mut field.values);
        setting.work.evaluate(&Equation::new(setting.flux, &self.data, 0.0, &self.start), &mut field.values);
        self.find_outflows(field, setting);
        self.earlier[0].clone_from(&field.values);
        self.measure(field, setting, time.nu);
        Ok(())
    }

    pub fn save(&self, field: &ScalarField, state: &mut State) {
        let levels = [&field.values, &self.earlier[0], &self.earlier[1]];
        let values = (0..self.mesh.vertices.owned()).flat_map(|vertex| levels.map(|level| level[vertex])).collect();
        let name = stored_name(&field.name);
        let numbers =
            [field.widest, field.change, field.buoyancy_frequency].into_iter().chain(field.outflows.iter().copied());
        state.scalars.extend(numbers.enumerate().map(|(k, number)| (format!("{name}.{k}"), number)));
        state.arrays.push(Array { name, location: Location::Vertices, width: levels.len(), values });
    }

    /// Collective.
    pub fn resume(&mut self, field: &mut ScalarField, setting: &mut Setting, restart: &Restart) -> Result<()> {
        let (name, [before, older]) = (stored_name(&field.name), &mut self.earlier);
        for (vertex, saved) in restart.array(&name, 3)?.as_chunks().0.iter().enumerate() {
            [field.values[vertex], before[vertex], older[vertex]] = *saved;
        }
        setting.work.halo.update_each([before, older], 2);
        self.measure(field, setting, 0.0);
        let numbers = [&mut field.widest, &mut field.change, &mut field.buoyancy_frequency]
            .into_iter()
            .chain(&mut field.outflows);
        numbers.enumerate().for_each(|(k, number)| *number = restart.scalar(&format!("{name}.{k}")).unwrap_or(*number));
        Ok(())
    }

    /// The range that the next state must keep. Without any memory of the present one, it is that of the given values.
    fn bounds(&self, field: &ScalarField, remembers: bool) -> [f64; 2] {
        let [low, high] = self.data.range;
        match (self.data.spec.is_bounded, remembers) {
            (false, _) => [f64::NEG_INFINITY, f64::INFINITY],
            (true, true) => [low.min(field.min), high.max(field.max)],
            (true, false) => [low, high],
        }
    }

    /// The size against which corrections are judged.
    fn size(&self, field: &ScalarField) -> f64 {
        let [low, high] = self.data.range.map(|end| if end.is_finite() { end } else { field.min });
        (high.max(field.max) - low.min(field.min)).max(field.max - field.min)
    }

    fn goal(&self, field: &ScalarField, settings: &case::Solver, share: f64) -> Goal {
        // A scalar that starts from a constant has no range yet, and then only the share counts.
        let size = Some(self.size(field)).filter(|&size| size > 0.0).unwrap_or(f64::INFINITY);
        let share = if size.is_finite() { share } else { settings.rtol };
        let may_relax = settings.is_rtol_auto && self.mesh.vertices.total() > CHEAP_MESH;
        Goal {
            size: settings.rtol * size,
            share,
            relaxed_size: if may_relax { LOOSEST } else { settings.rtol } * size,
            round_off: 8.0 * f64::EPSILON * field.min.abs().max(field.max.abs()),
            most_iterations: settings.max_iterations,
        }
    }

    /// Sets `start` for a step, and returns one over its implicit dt. Collective.
    fn set_start(&mut self, field: &ScalarField, setting: &mut Setting, weights: Weights, dt: f64) -> f64 {
        let (n, [low, high], lead) = (self.mesh.vertices.owned(), self.bounds(field, true), weights.start.0[0]);
        let (states, [beyond, ahead]) =
            ([&field.values[..], &self.earlier[0], &self.data.free], &mut setting.work.spare);
        update(&mut ahead[..n], states, |_, [now, before, free]| free * (lead * (now - before)).abs());
        update(&mut beyond[..n], states, |_, [now, before, free]| {
            let start = now + lead * (now - before);
            free * (start - high).max(low - start).max(0.0)
        });
        let mass = &setting.flux.edges.mass[..n];
        let [beyond, ahead] = self.mesh.comm.sum([inner(&beyond[..n], mass), inner(&ahead[..n], mass)]);
        let kept =
            if beyond > 0.0 { ((FADING[1] - beyond / ahead) / (FADING[1] - FADING[0])).clamp(0.0, 1.0) } else { 1.0 };
        update(&mut self.start[..n], states, |_, [now, before, _]| now + kept * lead * (now - before));
        1.0 / (dt + kept * (weights.implicit_dt - dt))
    }

    /// Takes a step of `dt` with the weights of BDF2, from the given `guess`. Collective.
    pub fn advance(
        &mut self,
        field: &mut ScalarField,
        setting: &mut Setting,
        step: (f64, Weights, Blend),
        nu: f64,
    ) -> Result<()> {
        let (n, (dt, weights, guess)) = (self.mesh.vertices.owned(), step);
        let (rate, bounds) = (self.set_start(field, setting, weights, dt), self.bounds(field, true));
        let goal = self.goal(field, setting.solver, STEP_SHARE);
        // The oldest state gives way to the guess, which becomes the present one.
        let [before, older] = &mut self.earlier;
        update(&mut older[..n], [&field.values, before], |older, [now, before]| {
            guess.of(now, before, older).max(bounds[0]).min(bounds[1])
        });
        std::mem::swap(older, &mut field.values);
        self.earlier.swap(0, 1);
        self.data.impose(&mut field.values);
        let equation = Equation { bounds, ..Equation::new(setting.flux, &self.data, rate, &self.start) };
        let left = self.solver.solve(&equation, &mut field.values, setting.work, goal)?;
        let surplus = self.surplus(field, setting, rate);
        self.finish(field, setting, (bounds, surplus, left), nu)?;
        if left > goal.relaxed_size.max(LOOSEST * field.widest) && !std::mem::replace(&mut self.has_warned, true) {
            self.mesh.comm.warn(format!(
                "a step of the scalar `{}` ended {:.1e} of its range short of convergence; take smaller steps, or raise \
                 solver.max_iterations",
                field.name,
                left / field.widest
            ));
        }
        Ok(())
    }

    /// Solves the steady equation with the inertia `rate`, until the corrections have fallen to `share` of the first.
    /// Returns the last of them over the range. Collective.
    pub fn relax(
        &mut self,
        field: &mut ScalarField,
        setting: &mut Setting,
        [rate, share]: [f64; 2],
        nu: f64,
    ) -> Result<f64> {
        self.start.clone_from(&field.values);
        self.earlier[0].clone_from(&field.values);
        // A resumed solve may have other given values than its checkpoint.
        self.data.impose(&mut field.values);
        let mut goal = self.goal(field, setting.solver, 1.0);
        if share > 0.0 {
            (goal.size, goal.share) = (f64::INFINITY, share);
        }
        goal.relaxed_size = goal.size;
        // Without diffusion, a vertex that no flow reaches keeps its value.
        let bounds = self.bounds(field, rate > 0.0 || self.data.diffusivity == 0.0);
        let equation = Equation { bounds, ..Equation::new(setting.flux, &self.data, rate, &self.start) };
        let left = self.solver.solve(&equation, &mut field.values, setting.work, goal)?;
        self.finish(field, setting, (bounds, 0.0, left), nu)?;
        Ok(if left > goal.round_off { left / field.widest } else { 0.0 })
    }

    /// What convection takes from the scalar's variance, over what diffusion takes. Collective.
    pub fn false_diffusion(&self, field: &mut ScalarField, setting: &mut Setting) -> f64 {
        let (n, mean) = (self.mesh.vertices.owned(), field.total / setting.volume);
        let own =
            Equation { bounds: self.bounds(field, true), ..Equation::new(setting.flux, &self.data, 0.0, &self.start) };
        let central = Equation { limiter: Limiter::Central, ..own };
        let [all, diffusive, none] =
            self.mesh.comm.sum([own, central, Equation { diffusivity: 0.0, ..central }].map(|equation| {
                setting.work.evaluate(&equation, &mut field.values);
                field.values[..n]
                    .iter()
                    .zip(&setting.work.residual[..n])
                    .map(|(value, rest)| (value - mean) * rest)
                    .sum::<f64>()
            }));
        (diffusive - all) / (none - diffusive)
    }

    /// Ends a solve whose last correction was `left`. Collective.
    fn finish(
        &mut self,
        field: &mut ScalarField,
        setting: &mut Setting,
        (bounds, surplus, left): ([f64; 2], f64, f64),
        nu: f64,
    ) -> Result<()> {
        let comm = self.mesh.comm;
        if !left.is_finite() {
            return Err(Error::Failed(format!("the scalar `{}` has blown up: it is not finite", field.name)));
        }
        self.find_outflows(field, setting);
        Repair { comm, edges: &setting.flux.edges, free: &self.data.free, bounds }.apply(
            &mut field.values,
            setting.work,
            surplus,
        );
        self.measure(field, setting, nu);
        Ok(())
    }

    /// What a step has added to the total beyond its sources and boundaries, by the tolerances of the flow's solver and of
    /// its own. Over a long step the boundaries take most of that back. Collective.
    fn surplus(&self, field: &ScalarField, setting: &mut Setting, rate: f64) -> f64 {
        let (n, mean, work) = (self.mesh.vertices.owned(), field.total / setting.volume, &mut *setting.work);
        update(&mut work.spare[0][..n], [&field.values, &self.start], |_, [new, start]| new - start);
        let (mut gain, mut leak) =
            (rate * inner(&work.spare[0][..n], &setting.flux.edges.mass[..n]) - self.data.total_load, 0.0);
        for opening in &setting.flux.openings {
            gain += opening.outflow * (field.values[opening.vertex] - mean);
            leak += opening.outflow.max(0.0);
        }
        for fixed in &self.data.fixed {
            gain += work.residual[fixed.vertex];
            leak += work.diagonal[fixed.vertex] - rate * setting.flux.edges.mass[fixed.vertex];
        }
        let [gain, leak] = self.mesh.comm.sum([gain, leak]);
        gain / (rate + leak / setting.volume)
    }

    /// Where a value is given, what diffuses out is the residual, so that all outflows balance the equation. Collective.
    fn find_outflows(&mut self, field: &mut ScalarField, setting: &Setting) {
        self.outflows.iter_mut().zip(&self.data.inflows).for_each(|(outflow, inflow)| *outflow = -inflow);
        for opening in &setting.flux.openings {
            let (vertex, fixed) = (opening.vertex, &self.data.fixed);
            self.outflows[opening.patch] += opening.outflow * field.values[vertex];
            if self.data.conditions[opening.patch].value().is_some() {
                let area = fixed[fixed.partition_point(|fixed| fixed.vertex < vertex)].area;
                self.outflows[opening.patch] += setting.work.residual[vertex] * opening.area / area;
            }
        }
        field.outflows.resize(self.outflows.len(), 0.0);
        self.mesh.comm.sum_into(&self.outflows, &mut field.outflows);
    }

    /// Updates the ghosts of the present state, and measures it. Collective.
    pub fn measure(&mut self, field: &mut ScalarField, setting: &mut Setting, nu: f64) {
        let (comm, n, work) = (self.mesh.comm, self.mesh.vertices.owned(), &mut *setting.work);
        work.halo.update_each([&mut field.values], 1);
        field.outflows.resize(self.outflows.len(), 0.0);
        [field.min, field.max] = range(comm, &field.values[..n]);
        field.widest = field.widest.max(field.max - field.min);
        update(&mut work.spare[0][..n], [&field.values, &self.earlier[0]], |_, [now, before]| {
            (now - before) * (now - before)
        });
        let [total, square] =
            comm.sum([&field.values, &work.spare[0]].map(|values| inner(&values[..n], &setting.flux.edges.mass[..n])));
        let noise = 64.0 * f64::EPSILON * field.min.abs().max(field.max.abs());
        let change = (square / setting.volume).sqrt();
        (field.total, field.change) = (total, if change > noise { change / field.widest.max(change) } else { 0.0 });
        if self.data.spec.buoyancy.is_some() {
            let frequency = |(vertex, &force): (usize, _)| {
                let gradient = work.slopes.gradient.each_ref().map(|plane| plane[vertex]);
                // Viscosity slows the waves of a layer as thick as the range over the gradient.
                let wavenumber = std::f64::consts::PI * norm(gradient) / (field.max - field.min);
                let square = dot(force, gradient).abs();
                square / (square.sqrt() + nu * wavenumber * wavenumber)
            };
            [field.buoyancy_frequency] =
                comm.max([self.data.buoyancy[..n].iter().enumerate().map(frequency).fold(0.0, f64::max)]);
        }
    }
}

pub fn stored_name(scalar: &str) -> String {
    format!("scalar.{scalar}")
}
