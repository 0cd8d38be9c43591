//! What a run measures. Each thing is a file with a [`Monitor`], and has its place in `MONITORS`.

mod average;
mod bulk_force;
mod convergence;
mod derived;
mod errors;
mod flow_rates;
mod forces;
mod integrals;
mod lines;
mod monitor;
mod probes;
mod radial;
mod scalars;
mod separation;
mod spectrum;
mod surfaces;
mod torques;
mod totals;
mod walls;
mod watch;

pub use monitor::{Flow, Row, Saved};

use self::monitor::{Builder, Monitor};
use crate::Result;
use crate::case::Case;
use crate::mesh::Mesh;
use crate::output::{Folder, Summary};
use crate::schemes::{Array, Scheme};

/// In the order of the history's columns. A monitor can read the columns of those before it.
const MONITORS: &[Builder] = &[
    totals::build,
    forces::build,
    flow_rates::build,
    probes::build,
    convergence::build,
    bulk_force::build,
    torques::build,
    scalars::build,
    integrals::build,
    derived::build,
    average::build,
    lines::build,
    radial::build,
    surfaces::build,
    errors::build,
    separation::build,
    spectrum::build,
    watch::alternation::build,
    watch::dissipation::build,
    watch::inflow::build,
    watch::polygon::build,
    watch::pressure_inlet::build,
    watch::speed::build,
    watch::time_method::build,
    watch::waves::build,
];

/// The monitors of a case. Each method calls that of [`Monitor`] on all of them.
pub struct Monitors<'a> {
    all: Vec<Box<dyn Monitor + 'a>>,
    /// How many sums each has asked for.
    lengths: Vec<usize>,
}

impl<'a> Monitors<'a> {
    /// Finds what the case names in the mesh. Collective.
    pub fn new(case: &'a Case, mesh: &'a Mesh) -> Result<Self> {
        let all: Vec<_> = MONITORS.iter().filter_map(|build| build(case, mesh).transpose()).collect::<Result<_>>()?;
        Ok(Self { lengths: vec![0; all.len()], all })
    }

    pub fn sample(&mut self, scheme: &dyn Scheme, shares: &mut Vec<f64>) {
        for (monitor, length) in self.all.iter().zip(&mut self.lengths) {
            let first = shares.len();
            monitor.sample(scheme, shares);
            *length = shares.len() - first;
        }
    }

    pub fn update(&mut self, flow: &mut Flow, mut sums: &[f64], row: &mut Row) -> Result<()> {
        self.all
            .iter_mut()
            .zip(&self.lengths)
            .try_for_each(|(monitor, &length)| monitor.update(flow, sums.split_off(..length).unwrap_or_default(), row))
    }

    pub fn ends_run(&self) -> bool {
        self.all.iter().any(|monitor| monitor.ends_run())
    }

    pub fn open_files(&mut self, folder: &Folder, kept_until: f64, now: f64, scheme: &dyn Scheme) -> Result<()> {
        self.all.iter_mut().try_for_each(|monitor| monitor.open_files(folder, kept_until, now, scheme))
    }

    pub fn snapshot(&mut self, folder: &Folder, time: f64, scheme: &dyn Scheme) -> Result<()> {
        self.all.iter_mut().try_for_each(|monitor| monitor.snapshot(folder, time, scheme))
    }

    pub fn summarise(&self, summary: &mut Summary) {
        self.all.iter().for_each(|monitor| monitor.summarise(summary));
    }

    pub fn conclude(&mut self, flow: &mut Flow, summary: &mut Summary) -> Result<()> {
        self.all.iter_mut().try_for_each(|monitor| monitor.conclude(flow, summary))
    }

    pub fn save(&self) -> Saved {
        let mut saved = Saved::default();
        self.all.iter().for_each(|monitor| monitor.save(&mut saved));
        saved
    }

    pub fn resume(&mut self, saved: &Saved, is_of_other_flow: bool) {
        for monitor in &mut self.all {
            monitor.resume(saved);
            if is_of_other_flow {
                monitor.forget_flow();
            }
        }
    }

    pub fn save_arrays(&self, arrays: &mut Vec<Array>) {
        self.all.iter().for_each(|monitor| monitor.save_arrays(arrays));
    }

    pub fn restore(&mut self, saved: &Saved, arrays: &[Array], time: f64) -> Result<()> {
        self.all.iter_mut().try_for_each(|monitor| monitor.restore(saved, arrays, time))
    }
}
