//! The mean, rms, extremes and main frequency of the monitored history columns. Rank 0 keeps their values.

use std::collections::BTreeMap;
use std::path::Path;

use super::frequency::main_frequency;
use super::step_weights;
use crate::monitors::monitor::Row;
use crate::output::ColumnStatistics;
use crate::parallel::Comm;
use crate::{Error, Result};

const FAMILIES: [&str; 9] =
    ["scalar.", "flux.", "force.", "torque.", "flow_rate.", "probe.", "integral.", "derived.", "bulk_force."];
/// A swing below this share of its vector's size is the solver's noise, and has no frequency.
const NOISE: f64 = 1e-7;

struct Column {
    name: String,
    /// Its place in a row.
    index: usize,
    /// At each of the times.
    values: Vec<f64>,
}

#[derive(Default)]
pub struct Columns {
    /// From the last one that is not after the start.
    times: Vec<f64>,
    all: Vec<Column>,
    /// Whether the window opens with this job, so that a column that is new in it begins with its second value.
    pub may_lack_first: bool,
}

impl Columns {
    pub fn add(&mut self, row: &Row, time: f64, start: f64) {
        if self.times.is_empty() {
            let is_monitored = |(_, name): &(usize, &String)| FAMILIES.iter().any(|family| name.starts_with(family));
            let column = |(index, name): (usize, &String)| Column { name: name.clone(), index, values: Vec::new() };
            self.all = row.names.iter().enumerate().filter(is_monitored).map(column).collect();
        }
        self.push(time, start, |_, column| row.values[column.index]);
        if self.may_lack_first && self.times.len() == 2 {
            self.all
                .iter_mut()
                .filter(|column| column.values[0].is_nan())
                .for_each(|column| column.values[0] = column.values[1]);
        }
    }

    fn push(&mut self, time: f64, start: f64, value: impl Fn(usize, &Column) -> f64) {
        let kept = if time <= start { 0 } else { self.times.len() };
        self.times.truncate(kept);
        self.times.push(time);
        for (k, column) in self.all.iter_mut().enumerate() {
            column.values.truncate(kept);
            column.values.push(value(k, column));
        }
    }

    /// Takes the values of earlier jobs from the history, which ends at the present state.
    pub fn reload(&mut self, comm: Comm, history: &Path, start: f64) -> Result<()> {
        let unreadable = |cause: csv::Error| Error::file(history, cause);
        let mut reader = csv::ReaderBuilder::new().flexible(true).from_path(history).map_err(unreadable)?;
        let header = reader.headers().map_err(unreadable)?.clone();
        let find = |name: &str| header.iter().position(|known| known == name);
        let (time, places) = (find("time"), self.all.iter().map(|column| find(&column.name)).collect::<Vec<_>>());
        self.times.clear();
        for record in reader.records() {
            let record = record.map_err(unreadable)?;
            let number = |place: Option<usize>| record.get(place?)?.parse::<f64>().ok();
            if let Some(time) = number(time) {
                self.push(time, start, |k, _| number(places[k]).unwrap_or(f64::NAN));
            }
        }
        if !self.all.is_empty() && self.times.first().is_none_or(|&first| first > start) {
            comm.warn(format!("{}: earlier rows are missing, so the summary has no `averages`", history.display()));
            self.all.clear();
        }
        Ok(())
    }

    /// Of the columns that have a value at every step. Collective.
    pub fn statistics(&self, comm: Comm, start: f64) -> BTreeMap<String, ColumnStatistics> {
        let mut weights = vec![0.0; self.times.len()];
        for (k, pair) in self.times.windows(2).enumerate() {
            let [early, late] = step_weights(start, pair[0], pair[1]);
            (weights[k], weights[k + 1]) = (weights[k] + early, late);
        }
        let mut found = BTreeMap::new();
        for column in &self.all {
            match self.describe(column, &weights, start) {
                Some(statistics) => drop(found.insert(column.name.clone(), statistics)),
                None => comm.warn(format!("`{}` lacks a value at some steps, so it has no averages", column.name)),
            }
        }
        comm.broadcast_json(&found).unwrap_or_default()
    }

    fn describe(&self, column: &Column, weights: &[f64], start: f64) -> Option<ColumnStatistics> {
        let total: f64 = weights.iter().sum();
        let samples = || weights.iter().zip(&column.values).filter(|&(&weight, _)| weight > 0.0);
        let mean = samples().map(|(weight, value)| weight / total * value).sum::<f64>();
        let rms = samples().map(|(weight, value)| weight / total * (value - mean).powi(2)).sum::<f64>().sqrt();
        if !rms.is_finite() {
            return None;
        }
        // The state before the start has a share in the integrals, but lies outside the window.
        let first = usize::from(self.times[0] <= 0.0 || self.times[0] < start * (1.0 - 1e-12));
        let (times, values) = (&self.times[first..], &column.values[first..]);
        let is_noise = rms <= NOISE * self.size_of_vector(&column.name, first);
        Some(ColumnStatistics {
            mean,
            rms,
            min: values.iter().copied().fold(f64::INFINITY, f64::min),
            max: values.iter().copied().fold(f64::NEG_INFINITY, f64::max),
            frequency: if is_noise { 0.0 } else { main_frequency(times, values) },
        })
    }

    /// The largest size of a column, and of the other components of its vector. A probe's velocity also serves
    /// its pressure and, in 2D, its vorticity.
    fn size_of_vector(&self, name: &str, first: usize) -> f64 {
        fn stem(name: &str) -> Option<&str> {
            Some(name.rsplit_once('.').filter(|(_, last)| last.len() == 1 && "xyzuvw".contains(last))?.0)
        }
        let own = name.strip_suffix(".pressure").or(name.strip_suffix(".vorticity")).or(stem(name));
        let is_sibling = |other: &&Column| other.name == name || own.is_some() && own == stem(&other.name);
        self.all
            .iter()
            .filter(is_sibling)
            .flat_map(|other| &other.values[first..])
            .fold(0.0, |size, v| v.abs().max(size))
    }
}
