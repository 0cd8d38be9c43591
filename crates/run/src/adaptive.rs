//! Time steps from a CFL number.

use super::clock::Clock;
use crate::mesh::Mesh;
use crate::physics::{Driving, ProblemData};
use crate::schemes::{ScalarField, Scheme};
use crate::{Error, Result};

/// A step is kept while its CFL number is between this share of the limit and the limit, since a new step makes the
/// solver set itself up again. A new step aims at the middle.
const KEEP_ABOVE: f64 = 0.8;
const LARGEST_GROWTH: f64 = 1.5;
/// The share of the CFL number that a change of the boundary data or the force within one step may add.
const DATA_SHARE: f64 = 0.25;
/// The data are looked at no less often than this during a run.
const LOOKS: f64 = 512.0;
/// The share of its range by which a scalar may change in a step, in the mean, at CFL numbers up to 1.
const SCALAR_SHARE: f64 = 0.05;
/// The step times the buoyancy frequency, at CFL numbers of 1 and more.
const WAVE_PHASE: f64 = 0.25;
const MOST_HALVINGS: i32 = 40;

pub struct Adaptive<'a> {
    data: ProblemData<'a>,
    /// The size of the domain.
    length: f64,
    cfl: f64,
    max_dt: f64,
    end: f64,
    /// The finest resolution.
    spacing: f64,
}

impl<'a> Adaptive<'a> {
    /// Collective.
    pub fn new(data: ProblemData<'a>, mesh: &Mesh, order: usize, [cfl, max_dt, end]: [f64; 3]) -> Self {
        let [smallest] = mesh.comm.min([mesh.geometry.smallest_diameter()]);
        Self {
            data,
            length: mesh.size(),
            cfl,
            max_dt,
            end,
            spacing: smallest / (order as f64 * (mesh.dim as f64).sqrt()),
        }
    }

    /// The clock after the next step. Collective.
    pub fn next(&self, clock: Clock, scheme: &dyn Scheme) -> Result<Clock> {
        let buoyancy_frequency = ScalarField::largest_buoyancy_frequency(scheme.scalars());
        // Buoyancy is explicit, and damps the waves that a step does not resolve well.
        let crossing_rate = scheme.measures().crossing_rate.max(buoyancy_frequency * self.cfl.max(1.0) / WAVE_PHASE);
        let is_first = clock.step == 0;
        // A fluid at rest has no rate yet, so the speed that it will be given stands in.
        let rate = if is_first { crossing_rate.max(self.data.speed(0.0)? / self.spacing) } else { crossing_rate };
        let (limit, last) = (self.cfl / rate, clock.wanted);
        let aim = 0.5 * (1.0 + KEEP_ABOVE) * limit;
        let dt = match (KEEP_ABOVE * limit..=limit).contains(&last) {
            _ if is_first => aim.min(self.end.log2().ceil().exp2()),
            true => last,
            false => aim.min(LARGEST_GROWTH * last),
        };
        let mut dt = dt.min(self.max_dt).min(self.scalars_limit(clock, scheme));
        if self.data.depends_on_time() {
            dt = self.follow_data(clock.time, dt, is_first)?;
        }
        if dt <= 1e-12 * clock.time {
            return Err(Error::Failed(format!("time.cfl asks for a step of {dt:.3e}: the flow is blowing up")));
        }
        // Two half steps are better than a whole one and a sliver.
        let left = self.end - clock.time;
        let mut next = clock.after(if (1.001 * dt..1.1 * dt).contains(&left) { 0.5 * left } else { dt }, self.end);
        next.wanted = dt;
        Ok(next)
    }

    /// Scalars diffuse and are heated in a fluid at rest too, which sets no limit of its own. So their steps start short, and
    /// grow only as far as they then change little. Data that change could be passed over by any long step.
    fn scalars_limit(&self, clock: Clock, scheme: &dyn Scheme) -> f64 {
        let short = self.end / LOOKS;
        match scheme.scalars().iter().map(|scalar| scalar.change).reduce(f64::max) {
            None => f64::INFINITY,
            Some(_) if clock.step == 0 || self.data.case.scalars_depend_on_time() => short,
            // The limit moves in factors of 2, since a new step makes the solver set itself up again.
            Some(change) => {
                short * (SCALAR_SHARE * self.cfl.max(1.0) * clock.dt / (change * short)).log2().floor().exp2().max(1.0)
            }
        }
    }

    /// Halves `dt` until the boundary data and the force change little within it.
    fn follow_data(&self, time: f64, dt: f64, is_first: bool) -> Result<f64> {
        let now = self.data.driving(time)?;
        let speed_at =
            |driving: Driving, t: f64| Ok::<_, Error>(driving.speed(self.length, self.data.case.flow.viscosity_at(t)?));
        let fits = |dt: f64| -> Result<bool> {
            // The data's change counts as if it added to them, whichever way it points.
            let added = |share: f64| {
                let later = (time + share * dt).min(self.end);
                let change = self.data.driving_change(time, later)?;
                let stresses = Driving { velocity: 0.0, ..now };
                let changed = stresses.plus(Driving { velocity: 0.0, ..change });
                let driven = (speed_at(changed, later)? - speed_at(stresses, time)?).abs();
                Ok::<_, Error>(dt * change.velocity.max(driven) / self.spacing)
            };
            // A long step, as in a fluid at rest, could pass over a whole pulse.
            let looks = (LOOKS * (dt / self.end).min(1.0)).ceil();
            for look in 1..looks as usize {
                if added(look as f64 / looks)? > self.cfl {
                    return Ok(false);
                }
            }
            Ok(added(1.0)? <= DATA_SHARE * self.cfl)
        };
        let halved = |times: i32| dt * 0.5f64.powi(times);
        // Nothing bounds the first step, so it is tried from below: a long one could span a whole pulse.
        let mut halvings = if is_first { MOST_HALVINGS } else { 0 };
        while is_first && halvings > 0 && fits(halved(halvings - 1))? {
            halvings -= 1;
        }
        while halvings < MOST_HALVINGS && !fits(halved(halvings))? {
            halvings += 1;
        }
        Ok(halved(halvings))
    }
}
