//! `summary.json`, as a type.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::case::Case;
use crate::schemes::PROBE_WIDTH;
use crate::sorting::to_map;
use crate::{Error, Result};

/// The version of the format of `summary.json`.
pub const SUMMARY_VERSION: u32 = 1;

/// How a run ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    /// It reached its end time, or its steady state.
    Finished,
    /// It was asked to stop, and can be resumed.
    Stopped,
    /// See [`Summary::failure`].
    #[default]
    Failed,
}

/// Why a run stopped early.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Stop {
    /// A file named `STOP` lay in the output folder.
    File,
    /// A signal came, or the observer or the calling program asked.
    Signal,
    /// The wall time was nearly over.
    Walltime,
}

/// The results of a run, the same on all ranks. It is what `summary.json` holds.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// How the run ended.
    pub status: Status,
    /// Why it stopped.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stopped_by: Option<Stop>,
    /// Why it failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failure: Option<Failure>,
    /// All that the run warned of, over all its jobs.
    #[serde(default)]
    pub warnings: Vec<String>,
    /// The version of this layout.
    pub format_version: u32,
    /// The version of keelflow.
    pub version: String,
    /// The scheme's name.
    pub scheme: String,
    /// Time steps or steady iterations, over all jobs of the run.
    pub steps: u64,
    /// The time reached.
    pub time: f64,
    /// Whether `time.until_steady` was met.
    #[serde(default)]
    pub steady: bool,
    /// The history's `change` in the last step.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub change: Option<f64>,
    /// The first snapshot at which the relative error of the velocity had grown by 0.1 since the start.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub left_exact_at: Option<f64>,
    /// Whether a force or a boundary can put energy in or carry it out, so that a change of energy is no loss.
    #[serde(default)]
    pub driven: bool,
    /// MPI ranks.
    pub ranks: usize,
    /// Threads of rank 0.
    pub threads: usize,
    /// Of the mesh.
    pub dimension: usize,
    /// Of the mesh.
    pub cells: u64,
    /// The globally coupled unknowns.
    pub unknowns: u64,
    /// The largest cell diameter.
    pub h: f64,
    /// At the last step.
    pub max_speed: f64,
    /// Kinetic energy.
    pub energy: Energy,
    /// L2 norms at the last step.
    pub error: Errors,
    /// The force of the fluid on each monitored boundary.
    pub forces: BTreeMap<String, Vec<f64>>,
    /// The flow out through each monitored boundary.
    #[serde(default)]
    pub flow_rates: BTreeMap<String, f64>,
    /// The torque of the fluid on each monitored boundary. In 2D only the third component can differ from 0.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub torques: BTreeMap<String, [f64; 3]>,
    /// Each scalar at the last step.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub scalars: BTreeMap<String, ScalarTotals>,
    /// Through each monitored boundary, the outflow of each scalar.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub fluxes: BTreeMap<String, BTreeMap<String, f64>>,
    /// Each of `monitor.integrals`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub integrals: BTreeMap<String, f64>,
    /// Each of `monitor.derived` that has a value.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub derived: BTreeMap<String, f64>,
    /// The solution at each probe.
    pub probes: BTreeMap<String, Probe>,
    /// The points where the flow leaves each monitored wall.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub separation: BTreeMap<String, Vec<[f64; 2]>>,
    /// The points where it meets the wall.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub reattachment: BTreeMap<String, Vec<[f64; 2]>>,
    /// The uniform force that held `flow.bulk_velocity` in the last step.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bulk_force: Option<Vec<f64>>,
    /// The times that the averages span.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub average: Option<Window>,
    /// The statistics of each monitored history column over those times.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub averages: BTreeMap<String, ColumnStatistics>,
    /// The linear solver.
    pub solver: SolverUse,
    /// Wall-clock seconds.
    pub wall: Wall,
    /// What a step sends.
    pub communication: Communication,
    /// Resident memory.
    pub memory: Memory,
    /// The scheme's own results. In JSON, a dot in a name makes a nested object.
    #[serde(skip)]
    pub extra: BTreeMap<String, f64>,
}

/// The error that ended a run.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Failure {
    /// What went wrong.
    pub message: String,
    /// As [`Error::exit_status`].
    pub exit_status: u8,
}

/// Kinetic energy, in the scheme's own mass norm. Relative figures are `None` for a start from rest.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Energy {
    /// At step 0.
    pub initial: f64,
    /// At the last step.
    #[serde(rename = "final")]
    pub last: f64,
    /// Over one step, relative to the initial energy; 0 if it never rose.
    pub largest_rise: Option<f64>,
    /// The share of the initial energy that is gone.
    pub loss_percent: Option<f64>,
}

/// L2 norms of the differences to the case's `[exact]` fields.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Errors {
    /// Of the velocity.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub velocity: Option<f64>,
    /// Of the pressure, less the mean where its level is free.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pressure: Option<f64>,
    /// Of the vorticity.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vorticity: Option<f64>,
    /// Of the divergence, which needs no exact field.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub divergence: Option<f64>,
    /// Of each scalar that has an exact field. In JSON they stand beside the others.
    #[serde(flatten)]
    pub scalars: BTreeMap<String, f64>,
}

/// A transported scalar.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ScalarTotals {
    /// Over the vertices.
    pub min: f64,
    /// Over the vertices.
    pub max: f64,
    /// Its integral over the domain.
    pub total: f64,
    /// The L1 norm of the difference to its exact field.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub l1_error: Option<f64>,
}

/// The solution at a point.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Probe {
    /// A component per axis.
    pub velocity: Vec<f64>,
    /// `None` for a scheme without one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pressure: Option<f64>,
    /// One component in 2D, and three in 3D.
    pub vorticity: Vec<f64>,
    /// Each scalar. In JSON they stand beside the others.
    #[serde(flatten)]
    pub scalars: BTreeMap<String, f64>,
}

/// A probe from the flow's values, and after them those of the scalars.
pub fn probe_of(dim: usize, has_pressure: bool, values: &[f64], case: &Case) -> Probe {
    let [u, v, w, pressure, vorticity @ ..] = values.first_chunk::<PROBE_WIDTH>().copied().unwrap_or_default();
    Probe {
        velocity: [u, v, w][..dim].to_vec(),
        pressure: has_pressure.then_some(pressure),
        vorticity: vorticity[if dim == 2 { 2 } else { 0 }..].to_vec(),
        scalars: to_map(case.scalar_names().map(String::from).zip(values.iter().skip(PROBE_WIDTH).copied())),
    }
}

/// A span of simulated time.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Window {
    /// Its first moment.
    pub start: f64,
    /// Its last.
    pub end: f64,
}

/// What a history column did over a span of time.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ColumnStatistics {
    /// Weighted by the lengths of the steps.
    pub mean: f64,
    /// About the mean.
    pub rms: f64,
    /// Over the steps.
    pub min: f64,
    /// Over the steps.
    pub max: f64,
    /// Of the strongest oscillation, in cycles per unit of time; 0 if there is none.
    pub frequency: f64,
}

/// The work of the linear solver.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SolverUse {
    /// `fieldsplit` or `direct`, at the last step.
    pub kind: Option<String>,
    /// The preconditioner, at the last step.
    pub method: Option<String>,
    /// One per time step or steady iteration.
    pub solves: u64,
    /// Krylov iterations per solve.
    pub mean_iterations: f64,
}

/// Wall-clock seconds. Figures per step are means over the ranks and over the last job's steps but its first five.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Wall {
    /// Over all jobs of the run.
    pub total: f64,
    /// Before the last job's first step.
    pub setup: f64,
    /// Without output.
    pub per_step: f64,
    /// The part of `per_step` that builds matrices and right-hand sides.
    pub assembly: f64,
    /// The part that solves, with PETSc's own messages.
    pub solve: f64,
    /// The part in keelflow's own MPI calls.
    pub communication: f64,
    /// Writing files, per step, on top of `per_step`.
    pub output: f64,
}

/// Keelflow's own MPI calls per step, on the rank with the most. PETSc's are not counted.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Communication {
    /// Halo messages sent.
    pub messages: f64,
    /// Their size in all.
    pub halo_bytes: f64,
    /// Global reductions.
    pub reductions: f64,
    /// Global transposes.
    pub all_to_alls: f64,
    /// The messages sent in them.
    #[serde(default)]
    pub transpose_messages: f64,
}

/// Peak resident memory, in units of 2^20 bytes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Memory {
    /// Of the largest rank.
    pub peak_rank_mb: f64,
    /// Summed over the ranks.
    pub peak_total_mb: f64,
}

impl Summary {
    /// The text of `summary.json`.
    // Inlined so that its callers compile it, and they are not optimised.
    #[inline]
    pub fn to_json(&self) -> String {
        let mut root = serde_json::to_value(self).unwrap_or_default();
        for (name, &value) in &self.extra {
            let slot = name
                .split('.')
                .try_fold(&mut root, |node, key| (node.is_object() || node.is_null()).then(|| &mut node[key]));
            if let Some(slot @ Value::Null) = slot {
                *slot = value.into();
            }
        }
        format!("{root:#}\n")
    }

    /// Turns a failed run into its error.
    pub fn into_result(self) -> Result<Self> {
        match self.failure {
            Some(Failure { message, exit_status }) => Err(Error::Remote { status: exit_status, message }),
            None => Ok(self),
        }
    }

    /// Marks the run as failed. The first error is the one reported.
    #[doc(hidden)]
    pub fn fail(&mut self, error: &Error) {
        (self.status, self.stopped_by) = (Status::Failed, None);
        self.failure.get_or_insert(Failure { message: error.to_string(), exit_status: error.exit_status() });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn extra_results_nest_and_displace_nothing() {
        let extra = [("energy.mine", 1.0), ("a.b.c", 2.0), ("steps", 3.0), ("time.x", 4.0)];
        let summary =
            Summary { extra: extra.map(|(name, value)| (name.to_owned(), value)).into(), ..Summary::default() };
        let json: Value = serde_json::from_str(&summary.to_json()).unwrap();
        let found = [&json["energy"]["mine"], &json["a"]["b"]["c"], &json["steps"], &json["time"]];
        assert_eq!(found.map(Value::as_f64), [1.0, 2.0, 0.0, 0.0].map(Some));
    }
}
