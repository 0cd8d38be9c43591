//! What the time loop asks of a monitor, and what it gives one.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::case::{Case, Placed};
use crate::mesh::Mesh;
use crate::output::{Folder, Summary};
use crate::schemes::{Array, Scheme};

pub const AXES: [&str; 3] = ["x", "y", "z"];

/// The state of a run after a step.
pub struct Flow<'a> {
    pub scheme: &'a mut dyn Scheme,
    /// Time steps or steady iterations so far.
    pub step: u64,
    pub time: f64,
    /// The length of the last step.
    pub dt: f64,
    /// The Krylov iterations of the last step.
    pub iterations: usize,
    /// In a steady solve, the relative change in the last iteration.
    pub iteration_change: Option<f64>,
    /// Whether this is the state that the job starts from.
    pub is_start: bool,
}

/// One thing that a run measures. The methods that return a `Result` are collective.
#[expect(unused_variables)]
pub trait Monitor {
    /// Appends this rank's shares of some sums, the same number every time. The loop adds them up in its one reduction.
    fn sample(&self, scheme: &dyn Scheme, shares: &mut Vec<f64>) {}

    /// Measures the state that a job starts from, or that a step has reached, and appends its history columns to `row`.
    fn update(&mut self, flow: &mut Flow, sums: &[f64], row: &mut Row) -> Result<()> {
        Ok(())
    }

    /// Whether the run has nothing more to find before its end time.
    fn ends_run(&self) -> bool {
        false
    }

    /// Starts its own files, or cuts them back to the snapshot at the time `kept_until`. The flow is at the time `now`.
    fn open_files(&mut self, folder: &Folder, kept_until: f64, now: f64, scheme: &dyn Scheme) -> Result<()> {
        Ok(())
    }

    /// Adds to its files at a snapshot.
    fn snapshot(&mut self, folder: &Folder, time: f64, scheme: &dyn Scheme) -> Result<()> {
        Ok(())
    }

    /// Enters what the last `update` found.
    fn summarise(&self, summary: &mut Summary) {}

    /// Enters what is too costly for every step, at the end of a job that did not fail.
    fn conclude(&mut self, flow: &mut Flow, summary: &mut Summary) -> Result<()> {
        Ok(())
    }

    /// Puts what it must remember into a checkpoint. That must be the same on all ranks.
    fn save(&self, saved: &mut Saved) {}

    /// Takes that back, after the first `update` of a resumed job.
    fn resume(&mut self, saved: &Saved) {}

    /// Follows `resume` if the case has changed so that the flow will.
    fn forget_flow(&mut self) {}

    /// Adds what it must remember at the vertices or in the cells to a checkpoint's arrays.
    fn save_arrays(&self, arrays: &mut Vec<Array>) {}

    /// Takes those back from a checkpoint at `time`, or refuses it, before the job changes any file.
    fn restore(&mut self, saved: &Saved, arrays: &[Array], time: f64) -> Result<()> {
        Ok(())
    }
}

/// A monitor, or `None` if the case has no use for it.
pub type Built<'a> = Result<Option<Box<dyn Monitor + 'a>>>;
/// Collective.
pub type Builder = for<'a> fn(&'a Case, &'a Mesh) -> Built<'a>;

/// Each boundary group's name, and which patches lie in it.
pub type Groups<'a> = BTreeMap<&'a str, Vec<bool>>;

pub fn find_groups<'a>(case: &Case, mesh: &Mesh, names: &'a [Placed<String>]) -> Result<Groups<'a>> {
    let mut groups = Groups::new();
    for name in names {
        groups.insert(&name.value, mesh.labels.patches_in(name, &case.boundaries)?);
    }
    Ok(groups)
}

/// The header of a file that has a further column for each scalar.
pub fn with_scalars(header: &str, case: &Case) -> String {
    [header].into_iter().chain(case.scalar_names()).collect::<Vec<_>>().join(",")
}

/// A row of the history. Every row of a job has the columns of its first.
#[derive(Default)]
pub struct Row {
    pub names: Vec<String>,
    pub values: Vec<f64>,
}

impl Row {
    /// Appends the column whose name has these parts, with dots between them.
    pub fn push(&mut self, name: &[&str], value: f64) {
        if self.names.len() == self.values.len() {
            self.names.push(name.join("."));
        }
        self.values.push(value);
    }
}

/// The monitors' part of a checkpoint. Its keys are part of that format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Saved(BTreeMap<String, serde_json::Value>);

impl Saved {
    pub fn put(&mut self, key: &str, state: &impl Serialize) {
        self.0.insert(key.to_owned(), serde_json::to_value(state).unwrap_or_default());
    }

    /// `None` if the checkpoint was written without this monitor.
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        T::deserialize(self.0.get(key)?).ok()
    }
}
