//! Warns of forces or fields that alternate from step to step, which no flow does that its steps resolve.

use std::ops::Range;

use crate::Result;
use crate::case::{Case, SchemeSpec, TimeMethod};
use crate::mesh::Mesh;
use crate::monitors::monitor::{Built, Flow, Monitor, Row, Saved};
use crate::physics::{ProblemData, time_method};
use crate::schemes::Scheme;

/// The fields are watched in this many cells, the same ones on any rank count.
const CELLS: usize = 32;
/// A swing counts from this share of a signal's size.
const LEAST_SWING: f64 = 0.005;
/// Signals below this share of the size that the flow's speed implies are noise.
const NOISE: f64 = 1e-3;
/// The swings in a row that it takes.
const PATIENCE: u32 = 10;
/// The same for the top speed, which also alternates while a sharp peak moves half a cell in each step.
const PEAK_PATIENCE: u32 = 40;
const KEY: &str = "alternation_watch";

/// A vector that changes from step to step.
#[derive(Default)]
struct Signal {
    last: Vec<f64>,
    last_change: Vec<f64>,
    swings: u32,
}

impl Signal {
    /// Takes the next values, less their `level`. Returns the size of the swing over theirs, once it has lasted.
    fn follow(&mut self, values: &[f64], level: f64, noise: f64) -> Option<f64> {
        self.last.resize(values.len(), f64::NAN);
        self.last_change.resize(values.len(), f64::NAN);
        let [mut size, mut swing, mut last_swing, mut product] = [0.0; 4];
        for ((value, last), last_change) in values.iter().zip(&mut self.last).zip(&mut self.last_change) {
            let (value, change) = (value - level, value - level - *last);
            size += (value * value).max(*last * *last);
            swing += change * change;
            last_swing += *last_change * *last_change;
            product += change * *last_change;
            (*last, *last_change) = (value, change);
        }
        let share = (swing / size.max(values.len() as f64 * noise * noise)).sqrt();
        let turns_back = product < -0.7 * swing.sqrt() * last_swing.sqrt();
        self.swings = if turns_back && share > LEAST_SWING { self.swings + 1 } else { 0 };
        (self.swings >= PATIENCE).then_some(share)
    }
}

struct AlternationWatch<'a> {
    case: &'a Case,
    mesh: &'a Mesh,
    /// The (place among the watched cells, local cell) of those that this rank owns.
    cells: Vec<(usize, usize)>,
    /// The typical speed that the data give at the start.
    data_speed: f64,
    velocity: Signal,
    pressure: Signal,
    top_speed: Signal,
    /// With its columns in the history.
    forces: Vec<(Range<usize>, Signal)>,
    has_warned: bool,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    if case.time.is_steady() {
        return Ok(None);
    }
    // Multiples of the golden ratio follow no row of a grid.
    let ids: [u64; CELLS] =
        std::array::from_fn(|k| (((k + 1) as f64 * 0.618_033_988_749_895).fract() * mesh.total_cells as f64) as u64);
    let owned = mesh.geometry.cells[..mesh.geometry.owned_cells].iter().enumerate();
    let cells =
        owned.flat_map(|(local, cell)| (0..CELLS).filter(move |&k| ids[k] == cell.id.0).map(move |k| (k, local)));
    Ok(Some(Box::new(AlternationWatch {
        case,
        mesh,
        cells: cells.collect(),
        data_speed: ProblemData::new(case, mesh)?.speed(0.0)?,
        velocity: Signal::default(),
        pressure: Signal::default(),
        top_speed: Signal::default(),
        forces: Vec::new(),
        has_warned: false,
    })))
}

impl AlternationWatch<'_> {
    fn warn(&mut self, what: &str, share: f64, step: u64) {
        let is_undamped = time_method(self.case, self.mesh) == Some(TimeMethod::Theta) && self.case.time.theta < 1.0;
        let remedy = match self.case.scheme {
            SchemeSpec::Afc(_) | SchemeSpec::Hybrid(_) if is_undamped => {
                "set time.method = \"bdf2\", which damps that, or "
            }
            _ if self.case.time.method == Some(TimeMethod::Bdf3) => "set time.method = \"bdf2\", which is stable, or ",
            SchemeSpec::Vorticity(_) if is_undamped => "raise time.theta, or ",
            _ => "",
        };
        if !std::mem::replace(&mut self.has_warned, true) {
            self.mesh.comm.warn(format!(
                "{what} alternates from step to step, by {:.1}% at step {step}, which is no flow but an error of the time \
                 method; {remedy}take smaller steps",
                100.0 * share
            ));
        }
    }
}

impl Monitor for AlternationWatch<'_> {
    /// The pressures, and after them the velocities.
    fn sample(&self, scheme: &dyn Scheme, shares: &mut Vec<f64>) {
        let mut values = [0.0; 4 * CELLS];
        for &(place, cell) in &self.cells {
            let sample = scheme.solution().sample(cell, [0.25, 0.25, if self.mesh.dim == 3 { 0.25 } else { 0.0 }]);
            values[place] = sample.pressure;
            values[CELLS + 3 * place..][..3].copy_from_slice(&sample.velocity);
        }
        shares.extend(values);
    }

    fn update(&mut self, flow: &mut Flow, sums: &[f64], row: &mut Row) -> Result<()> {
        let dim = self.mesh.dim;
        if flow.is_start {
            let firsts = (0..row.names.len()).filter(|&k| row.names[k].starts_with("force.")).step_by(dim);
            self.forces = firsts.map(|first| (first..first + dim, Signal::default())).collect();
        }
        let top_speed = flow.scheme.measures().max_speed;
        let speed = top_speed.max(self.data_speed);
        let (pressures, velocities) = sums.split_at(CELLS);
        let level = pressures.iter().sum::<f64>() / CELLS as f64;
        let force_noise = NOISE * speed * speed * self.mesh.h.powi(dim as i32 - 1);
        let forces = self
            .forces
            .iter_mut()
            .map(|(columns, signal)| signal.follow(&row.values[columns.clone()], 0.0, force_noise));
        let peak = self.top_speed.follow(&[top_speed], 0.0, NOISE * speed);
        let swings = [
            ("a monitored force", forces.fold(None, Option::or)),
            ("the velocity", self.velocity.follow(velocities, 0.0, NOISE * speed)),
            ("the top speed", peak.filter(|_| self.top_speed.swings >= PEAK_PATIENCE)),
            ("the pressure", self.pressure.follow(pressures, level, NOISE * speed * speed)),
        ];
        if let Some((what, share)) = swings.into_iter().find_map(|(what, share)| Some((what, share?))) {
            self.warn(what, share, flow.step);
        }
        Ok(())
    }

    fn save(&self, saved: &mut Saved) {
        saved.put(KEY, &self.has_warned);
    }

    fn resume(&mut self, saved: &Saved) {
        self.has_warned = saved.get(KEY).unwrap_or_default();
    }
}
