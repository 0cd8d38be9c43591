//! The results of a study: `study.json`, `study.csv`, and the table that people read.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::members::{Axis, Member};
use crate::case::Case;
use crate::hdf5::disk;
use crate::output::{Status, Summary};
use crate::readback::FIELDS;
use crate::text::{markdown, number, short};
use crate::{Error, Result};

pub const JSON: &str = "study.json";
pub const CSV: &str = "study.csv";
const FORMAT_VERSION: u32 = 1;
/// Errors that fall more slowly than this do not converge, and get no order.
pub(super) const LEAST_ORDER: f64 = 0.25;
/// Nor do those below this share of their field's natural size.
const ROUND_OFF: f64 = 1e-11;

/// The keys that refine a run, by precedence, and the column that measures each.
const REFINING: [(&str, &str); 5] =
    [("mesh.n", "h"), ("mesh.refine", "h"), ("mesh.file", "h"), ("time.dt", "dt"), ("time.cfl", "dt")];

/// Beyond this many columns, the printed averages leave out the probes and the frequencies.
const MOST_AVERAGES: usize = 14;

/// The columns that every `study.csv` has, and the headings of those that people are shown.
const COLUMNS: [(&str, &str); 24] = [
    ("h", "h"),
    ("dt", "dt"),
    ("cells", ""),
    ("unknowns", ""),
    ("steps", "steps"),
    ("time", ""),
    ("error.velocity", "velocity error"),
    ("order.velocity", "order"),
    ("error.pressure", "pressure error"),
    ("order.pressure", "order"),
    ("error.vorticity", "vorticity error"),
    ("order.vorticity", "order"),
    ("error.divergence", ""),
    ("max_speed", "top speed"),
    ("energy.final", ""),
    ("energy.loss_percent", "loss %"),
    ("wall.total", "wall s"),
    ("wall.per_step", ""),
    ("cesaro.mean_error", ""),
    ("cesaro.variance", ""),
    ("cesaro.variance_error", ""),
    ("change", ""),
    ("steady_at", ""),
    ("left_exact_at", ""),
];

#[derive(Serialize, Deserialize)]
pub struct Row {
    pub values: Vec<String>,
    pub folder: String,
    /// `None` for a run that has not ended yet.
    pub status: Option<Status>,
    pub message: String,
    /// Whether the errors are against the finest run of the group, for want of an exact solution.
    pub against_finest: bool,
    /// Whether and when the run became steady or left the exact solution, in words.
    #[serde(default)]
    pub outcome: String,
    #[serde(default)]
    is_driven: bool,
    pub numbers: BTreeMap<String, f64>,
}

impl Row {
    pub fn get(&self, column: &str) -> Option<f64> {
        self.numbers.get(column).copied()
    }

    pub fn set(&mut self, column: &str, value: Option<f64>) {
        self.numbers.extend(value.filter(|value| value.is_finite()).map(|value| (column.to_owned(), value)));
    }

    pub(super) fn has_errors(&self) -> bool {
        FIELDS.iter().any(|field| self.get(&format!("error.{field}")).is_some())
    }

    pub fn status_word(&self) -> &'static str {
        self.status.map_or("waiting", status_word)
    }

    /// Whether an L2 norm is round-off, beside the one that the flow's speed gives this one of the `FIELDS`.
    pub(super) fn is_round_off(&self, field: &str, norm: f64) -> bool {
        let factor = match field {
            "velocity" => Some(1.0),
            "pressure" => self.get("max_speed"),
            _ => self.get("h").map(f64::recip),
        };
        factor
            .zip(self.get("energy.final"))
            .is_some_and(|(factor, energy)| norm <= ROUND_OFF * factor * (2.0 * energy).sqrt())
    }

    pub(super) fn enter(&mut self, summary: &Summary, member: &Member) {
        let (error, energy, wall) = (&summary.error, &summary.energy, &summary.wall);
        self.status = Some(summary.status);
        self.message = summary.failure.as_ref().map(|failure| failure.message.clone()).unwrap_or_default();
        self.numbers.clear();
        self.set("h", Some(summary.h).filter(|&h| h > 0.0));
        self.set("dt", member.dt.or((summary.time > 0.0).then(|| summary.time / summary.steps as f64)));
        for (column, count) in [("cells", summary.cells), ("unknowns", summary.unknowns), ("steps", summary.steps)] {
            self.set(column, Some(count as f64));
        }
        for (column, value) in [("time", summary.time), ("wall.total", wall.total), ("wall.per_step", wall.per_step)] {
            self.set(column, Some(value));
        }
        self.set("change", summary.change);
        self.set("steady_at", summary.steady.then_some(summary.time));
        self.set("left_exact_at", summary.left_exact_at);
        (self.outcome, self.is_driven) = (outcome(summary, &member.case), member.case.is_driven());
        // The state of any other run belongs to another time.
        if summary.status != Status::Finished {
            return;
        }
        self.set("error.velocity", error.velocity);
        self.set("error.pressure", error.pressure);
        self.set("error.vorticity", error.vorticity);
        self.set("error.divergence", error.divergence);
        self.set("max_speed", Some(summary.max_speed));
        self.set("energy.final", Some(energy.last));
        self.set("energy.loss_percent", energy.loss_percent);
        summary.flow_rates.iter().for_each(|(name, &rate)| self.set(&format!("flow_rate.{name}"), Some(rate)));
        for (family, values) in [("integral", &summary.integrals), ("derived", &summary.derived)] {
            values.iter().for_each(|(name, &value)| self.set(&format!("{family}.{name}"), Some(value)));
        }
        for (name, of) in &summary.scalars {
            self.set(&format!("error.{name}"), error.scalars.get(name).copied());
            let figures =
                [("min", Some(of.min)), ("max", Some(of.max)), ("total", Some(of.total)), ("l1_error", of.l1_error)];
            figures.into_iter().for_each(|(figure, value)| self.set(&format!("scalar.{name}.{figure}"), value));
        }
        for (group, outflows) in &summary.fluxes {
            outflows.iter().for_each(|(name, &outflow)| self.set(&format!("flux.{group}.{name}"), Some(outflow)));
        }
        for (name, torque) in &summary.torques {
            let parts = torque.iter().zip(["x", "y", "z"]).skip(if summary.dimension == 2 { 2 } else { 0 });
            parts.for_each(|(&part, axis)| self.set(&format!("torque.{name}.{axis}"), Some(part)));
        }
        for (&part, axis) in summary.bulk_force.iter().flatten().zip(["x", "y", "z"]) {
            self.set(&format!("bulk_force.{axis}"), Some(part));
        }
        for (name, of) in &summary.averages {
            let figures =
                [("mean", of.mean), ("rms", of.rms), ("min", of.min), ("max", of.max), ("frequency", of.frequency)];
            figures.into_iter().for_each(|(figure, value)| self.set(&format!("averages.{name}.{figure}"), Some(value)));
        }
        for (name, force) in &summary.forces {
            force.iter().zip(["x", "y", "z"]).for_each(|(&f, axis)| self.set(&format!("force.{name}.{axis}"), Some(f)));
        }
        for (name, probe) in &summary.probes {
            let values =
                probe.velocity.iter().copied().zip(["u", "v", "w"]).chain(probe.pressure.zip(Some("pressure")));
            let values = values.chain(probe.scalars.iter().map(|(scalar, &value)| (value, scalar.as_str())));
            values.for_each(|(value, part)| self.set(&format!("probe.{name}.{part}"), Some(value)));
        }
    }
}

/// Empty for a run that was not asked to become steady, and has not left an exact solution.
fn outcome(summary: &Summary, case: &Case) -> String {
    let left = summary.left_exact_at.map(|time| format!("left the exact solution by t = {}", short(time, 4)));
    let steadiness = match case.time.until_steady {
        Some(_) if summary.steady => Some(format!("steady at t = {}", short(summary.time, 4))),
        Some(_) if summary.steps > 0 => Some(format!("not steady by t = {}", short(summary.time, 4))),
        _ => None,
    };
    left.into_iter().chain(steadiness).collect::<Vec<_>>().join("; ")
}

pub fn status_word(status: Status) -> &'static str {
    match status {
        Status::Finished => "finished",
        Status::Stopped => "stopped",
        Status::Failed => "failed",
    }
}

/// Runs that differ only in the refining key.
pub struct Group {
    /// The other keys and their values.
    pub label: String,
    /// From coarse to fine, and then those that have not run.
    pub rows: Vec<usize>,
}

#[derive(Serialize, Deserialize)]
pub struct Table {
    format_version: u32,
    pub case: String,
    pub keys: Vec<String>,
    /// The refining key, and `h` or `dt`.
    refined: Option<(String, String)>,
    pub rows: Vec<Row>,
}

impl Table {
    pub(super) fn new(case: &str, axes: &[Axis], members: &[Member]) -> Self {
        let refined = REFINING.iter().find(|(key, _)| axes.iter().any(|axis| axis.key == *key && axis.varies()));
        let row = |member: &Member| Row {
            values: member.values.clone(),
            folder: member.folder.clone(),
            status: None,
            message: String::new(),
            against_finest: false,
            outcome: String::new(),
            is_driven: false,
            numbers: BTreeMap::new(),
        };
        Self {
            format_version: FORMAT_VERSION,
            case: case.into(),
            keys: axes.iter().map(|axis| axis.key.clone()).collect(),
            refined: refined.map(|&(key, measure)| (key.into(), measure.into())),
            rows: members.iter().map(row).collect(),
        }
    }

    pub fn read(folder: &Path) -> Result<Self> {
        let path = folder.join(JSON);
        let refuse = |cause: String| Error::input(path.display(), cause);
        let text = std::fs::read(&path).map_err(|cause| refuse(cause.to_string()))?;
        let table: Self = serde_json::from_slice(&text).map_err(|cause| refuse(format!("cannot read it: {cause}")))?;
        let is_sound = |row: &Row| {
            row.values.len() == table.keys.len() && Path::new(&row.folder).file_name() == Some(row.folder.as_ref())
        };
        if table.format_version > FORMAT_VERSION || !table.rows.iter().all(is_sound) {
            return Err(refuse("it is damaged, or of a later version of keelflow".into()));
        }
        Ok(table)
    }

    /// `h` or `dt`, if a key refines the runs.
    pub fn measure(&self) -> Option<&str> {
        self.refined.as_ref().map(|(_, measure)| measure.as_str())
    }

    /// A row's value of every key but `without`, each under the last part of its key where that is unique.
    pub fn label(&self, row: &Row, without: Option<&String>) -> String {
        fn tail(key: &str) -> &str {
            key.rsplit('.').next().unwrap_or(key)
        }
        let is_unique = |key: &str| self.keys.iter().filter(|other| tail(other) == tail(key)).count() == 1;
        let pairs = self.keys.iter().zip(&row.values).filter(|&(key, _)| Some(key) != without);
        let pairs = pairs.map(|(key, value)| format!("{}={value}", if is_unique(key) { tail(key) } else { key }));
        pairs.collect::<Vec<_>>().join(", ")
    }

    /// Without a refining key, all runs form one group.
    pub fn groups(&self) -> Vec<Group> {
        let Some((key, measure)) = &self.refined else {
            return vec![Group { label: String::new(), rows: (0..self.rows.len()).collect() }];
        };
        let mut groups: Vec<Group> = Vec::new();
        for (index, row) in self.rows.iter().enumerate() {
            let label = self.label(row, Some(key));
            match groups.iter_mut().find(|group| group.label == label) {
                Some(group) => group.rows.push(index),
                None => groups.push(Group { label, rows: vec![index] }),
            }
        }
        // A mesh that is refined only near a body keeps its largest cell, so meshes go by their number of cells.
        let cells = |row: usize| self.rows[row].get("cells").filter(|_| measure == "h").unwrap_or(f64::INFINITY);
        let size = |row: usize| self.rows[row].get(measure).unwrap_or(0.0);
        for group in &mut groups {
            group.rows.sort_by(|&a, &b| cells(a).total_cmp(&cells(b)).then(size(b).total_cmp(&size(a))));
        }
        groups
    }

    /// The finished runs of a group, from coarse to fine, each with its h or dt.
    pub fn sequence(&self, group: &Group) -> Vec<(usize, f64)> {
        let finished = group.rows.iter().filter(|&&row| self.rows[row].status == Some(Status::Finished));
        finished.filter_map(|&row| Some((row, self.rows[row].get(self.measure()?)?))).collect()
    }

    /// Enters the orders of the errors against an exact solution.
    pub(super) fn find_orders(&mut self) {
        for sequence in self.groups().iter().map(|group| self.sequence(group)).collect::<Vec<_>>() {
            for (&[(coarse, large), (fine, small)], field) in
                sequence.array_windows().flat_map(|p| FIELDS.map(|f| (p, f)))
            {
                let [a, b] = [coarse, fine].map(|row| self.rows[row].get(&format!("error.{field}")));
                let b = b.filter(|&error| !self.rows[fine].is_round_off(field, error));
                let order = a.zip(b).map(|(a, b)| (a / b).ln() / (large / small).ln());
                self.rows[fine].set(
                    &format!("order.{field}"),
                    order.filter(|&order| order >= LEAST_ORDER && large > 1.001 * small),
                );
            }
        }
    }

    /// Whether some run's change of energy is no loss, since something drives it.
    pub fn is_driven(&self) -> bool {
        self.rows.iter().any(|row| row.is_driven)
    }

    /// The columns of the monitors and their averages.
    pub fn monitors(&self) -> BTreeSet<&str> {
        let names = self.rows.iter().flat_map(|row| row.numbers.keys()).map(String::as_str);
        names.filter(|name| COLUMNS.iter().all(|(fixed, _)| fixed != name)).collect()
    }

    pub(super) fn write(&self, folder: &Path) -> Result<()> {
        disk::replace(&folder.join(JSON), |file| file.write_all(&serde_json::to_vec_pretty(self)?))?;
        let columns: Vec<&str> = COLUMNS.iter().map(|&(name, _)| name).chain(self.monitors()).collect();
        disk::replace(&folder.join(CSV), |file| {
            let (mut writer, keys) = (csv::Writer::from_writer(file), self.keys.iter().map(String::as_str));
            let tail = ["reference", "folder", "message"];
            writer.write_record(keys.chain(["status"]).chain(columns.iter().copied()).chain(tail))?;
            for row in &self.rows {
                let exact = |x: f64| if x.fract() == 0.0 && x.abs() < 1e15 { x.to_string() } else { format!("{x:?}") };
                let mut cells = row.values.clone();
                cells.push(row.status_word().into());
                cells.extend(columns.iter().map(|column| row.get(column).map(exact).unwrap_or_default()));
                let reference = match row.against_finest {
                    true => "finest",
                    false if row.has_errors() => "exact",
                    false => "",
                };
                writer.write_record(cells.iter().map(String::as_str).chain([reference, &row.folder, &row.message]))?;
            }
            writer.flush()
        })
    }

    /// The header, and the rows group by group, of those among the named and headed `columns` that have a value.
    fn cells(&self, columns: &[(&str, &str)], with_status: bool) -> Option<Vec<Vec<String>>> {
        let is_shown =
            |(name, heading): &&(&str, &str)| !heading.is_empty() && self.rows.iter().any(|r| r.get(name).is_some());
        let columns: Vec<_> = columns.iter().filter(is_shown).collect();
        let header = self.keys.iter().map(String::as_str).chain(columns.iter().map(|column| column.1));
        let mut lines = vec![header.chain(with_status.then_some("status")).map(String::from).collect()];
        for row in self.groups().iter().flat_map(|group| &group.rows).map(|&row| &self.rows[row]) {
            let cell = |name: &str| match (name.split('.').next(), row.get(name)) {
                (_, None) => String::new(),
                (Some("steps"), Some(count)) | (_, Some(count @ 0.0)) => count.to_string(),
                (Some("order" | "wall"), Some(value)) => format!("{value:.2}"),
                (Some("error" | "cesaro"), Some(value)) => format!("{value:.2e}"),
                (_, Some(value)) if COLUMNS.iter().all(|column| column.0 != name) => number(value, 6),
                (_, Some(value)) => number(value, 3),
            };
            let cells = row.values.iter().cloned().chain(columns.iter().map(|column| cell(column.0)));
            lines.push(cells.chain(with_status.then(|| row.status_word().into())).collect());
        }
        (with_status || !columns.is_empty()).then_some(lines)
    }

    fn outcomes(&self) -> Option<Vec<Vec<String>>> {
        let mut lines = self.cells(&[("change", "last change per time")], false)?;
        let rows = self.groups().into_iter().flat_map(|group| group.rows).map(|row| self.rows[row].outcome.as_str());
        lines.iter_mut().zip(["outcome"].into_iter().chain(rows)).for_each(|(line, outcome)| line.push(outcome.into()));
        self.rows.iter().any(|row| !row.outcome.is_empty()).then_some(lines)
    }

    /// The tables for people, each with its caption.
    pub fn views(&self) -> Vec<(String, Vec<Vec<String>>)> {
        let mut caption = "Results at the end of each run.".to_owned();
        if self.rows.iter().any(|row| row.against_finest) {
            caption += " Errors are L2 distances to the finest run.";
        }
        caption.extend(self.measure().map(|measure| format!(" Orders are in {measure}.")));
        let results: Vec<_> =
            COLUMNS.into_iter().filter(|column| column.0 != "energy.loss_percent" || !self.is_driven()).collect();
        let monitors: Vec<_> = self
            .monitors()
            .into_iter()
            .filter(|name| !name.starts_with("averages."))
            .map(|name| (name, name))
            .collect();
        let mut averages: Vec<_> =
            self.monitors().into_iter().filter_map(|name| Some((name, name.strip_prefix("averages.")?))).collect();
        // `study.csv` has all averages, which would make a table too wide to read.
        averages.retain(|(_, name)| {
            name.starts_with("derived.") || name.ends_with(".mean") || name.ends_with(".frequency")
        });
        if averages.len() > MOST_AVERAGES {
            averages.retain(|(_, name)| {
                name.starts_with("derived.") || name.ends_with(".mean") && !name.starts_with("probe.")
            });
        }
        let cesaro = [
            ("cesaro.mean_error", "error of the mean"),
            ("cesaro.variance", "variance"),
            ("cesaro.variance_error", "error of the variance"),
        ];
        let views = [
            (caption.as_str(), self.cells(&results, self.rows.iter().any(|row| row.status != Some(Status::Finished)))),
            ("Whether each run became steady, and whether it left the exact solution.", self.outcomes()),
            ("Forces and probes.", self.cells(&monitors, false)),
            ("Averages in time.", self.cells(&averages, false)),
            (
                "Cesaro mean and variance of the velocity over the meshes up to each, against those over all.",
                self.cells(&cesaro, false),
            ),
        ];
        views.into_iter().filter_map(|(caption, cells)| Some((caption.to_owned(), cells?))).collect()
    }
}

impl std::fmt::Display for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.views().iter().try_for_each(|(caption, cells)| write!(f, "\n{caption}\n\n{}", markdown(cells)))
    }
}
