//! `[average]`: means and Reynolds stresses in time, and the statistics of the monitored columns.

mod columns;
mod frequency;
mod moments;
mod profile;

use serde::{Deserialize, Serialize};

use self::columns::Columns;
use self::moments::{Moments, Series};
use self::profile::Profile;
use super::monitor::{Built, Flow, Monitor, Row, Saved};
use crate::case::{self, Case};
use crate::mesh::Mesh;
use crate::output::{Fields, Folder, Status, Summary, Window};
use crate::schemes::{Array, Location, Scheme};
use crate::{Error, Result};

const KEY: &str = "average";

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct State {
    /// `average.start`, and the time from which it does average. They differ if the run was past it when it was given.
    given_start: f64,
    start: f64,
    /// The weight in `Series::sums`, and the weight that `Series::last` has earned so far.
    weight: f64,
    pending: f64,
}

struct Average<'a> {
    mesh: &'a Mesh,
    settings: &'a case::Average,
    state: State,
    time: f64,
    /// That of the flow, and then one for each scalar.
    series: Vec<Series>,
    /// The points of a cell, if they are not the vertices.
    cell_nodes: Option<usize>,
    profile: Option<Profile>,
    columns: Columns,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let Some(settings) = &case.average else { return Ok(None) };
    let cell_order = if let case::SchemeSpec::Hybrid(hybrid) = &case.scheme { Some(hybrid.order) } else { None };
    let start = settings.start.value;
    Ok(Some(Box::new(Average {
        mesh,
        settings,
        state: State { given_start: start, start, ..State::default() },
        time: 0.0,
        series: [None].into_iter().chain(case.scalar_names().map(Some)).map(Series::new).collect(),
        cell_nodes: cell_order.map(|order| crate::fem::lattice(mesh.dim, order).len()),
        profile: Profile::new(mesh, &settings.over, cell_order)?,
        columns: Columns::default(),
    })))
}

/// The weights of the states before and after a step in the integral from `start` on, by the trapezoidal rule. The
/// initial state gets none, since it has no pressure and no forces.
fn step_weights(start: f64, before: f64, after: f64) -> [f64; 2] {
    let length = after - before.max(start);
    // An overlap by round-off would count the state among the extremes.
    if length <= 1e-9 * (after - before) {
        return [0.0; 2];
    }
    let early = if before > 0.0 { 0.5 * length * length / (after - before) } else { 0.0 };
    [early, length - early]
}

impl Average<'_> {
    fn has_begun(&self) -> bool {
        self.state.pending > 0.0
    }

    fn write(&self, folder: &Folder, scheme: &dyn Scheme) -> Result<()> {
        if !self.has_begun() {
            return Ok(());
        }
        let location = if self.cell_nodes.is_some() { Location::CellNodes } else { Location::Vertices };
        let share = self.state.pending / (self.state.weight + self.state.pending);
        let array = |name: &str, width, values| Array { name: name.into(), location, width, values };
        let (mut arrays, has_pressure) = (Vec::new(), scheme.traits().has_pressure);
        for series in &self.series {
            let (all, is_flow) =
                (|| (0..series.last.len()).map(|point| series.at(point, share)), series.scalar.is_none());
            arrays.extend(
                is_flow.then(|| array("velocity", 3, all().flat_map(|at| at.mean.into_iter().take(3)).collect())),
            );
            arrays.extend(
                (has_pressure || !is_flow).then(|| array(series.name(), 1, all().map(|at| at.mean[3]).collect())),
            );
            arrays.extend(
                series
                    .covariances()
                    .enumerate()
                    .map(|(k, name)| array(&name, 1, all().map(|at| at.stress[k]).collect())),
            );
        }
        Fields::new(folder.average(), self.mesh, scheme.traits(), &arrays)?.create(self.time, arrays)?;
        let write = |profile: &Profile| profile.write(self.mesh.comm, folder, (&self.series, share), has_pressure);
        self.profile.as_ref().map_or(Ok(()), write)
    }

    fn take_samples(&mut self, scheme: &dyn Scheme) {
        let (flow, others) = self.series.split_at_mut(1);
        scheme.point_values(&mut flow[0].last);
        for (series, scalar) in others.iter_mut().zip(scheme.scalars()) {
            series.last.clone_from(&flow[0].last);
            let mut samples = series.last.iter_mut();
            scalar.visit_points(self.mesh, scheme.traits(), |value| {
                samples.next().into_iter().for_each(|sample| sample[3] = value)
            });
        }
        self.series.iter_mut().for_each(|series| series.sums.resize(series.last.len(), Moments::default()));
    }
}

/// The name of a series in a checkpoint.
fn stored_name(series: &Series) -> String {
    series.scalar.as_ref().map_or(KEY.into(), |scalar| format!("{KEY}.{scalar}"))
}

impl Monitor for Average<'_> {
    fn update(&mut self, flow: &mut Flow, _: &[f64], row: &mut Row) -> Result<()> {
        let weights = if flow.is_start { [0.0; 2] } else { step_weights(self.state.start, self.time, flow.time) };
        let earned = self.state.pending + weights[0];
        if earned > 0.0 && !flow.is_start {
            self.state.weight += earned;
            self.series.iter_mut().for_each(|series| series.add(earned / self.state.weight));
        }
        if !flow.is_start {
            self.state.pending = weights[1];
        }
        self.take_samples(flow.scheme);
        self.time = flow.time;
        if self.mesh.comm.is_root() {
            self.columns.add(row, flow.time, self.state.start);
        }
        Ok(())
    }

    fn open_files(&mut self, folder: &Folder, _: f64, _: f64, scheme: &dyn Scheme) -> Result<()> {
        // A scheme that has just resumed may not know its forces, so even a first value comes from the history.
        if self.has_begun() || self.time > 0.0 && self.time >= self.state.start {
            let (comm, start) = (self.mesh.comm, self.state.start);
            self.columns.may_lack_first = !self.has_begun();
            comm.on_root(|| self.columns.reload(comm, &folder.history(), start))?;
        }
        folder.remove_averages(self.profile.is_some())?;
        self.write(folder, scheme)
    }

    fn snapshot(&mut self, folder: &Folder, _: f64, scheme: &dyn Scheme) -> Result<()> {
        self.write(folder, scheme)
    }

    fn conclude(&mut self, _: &mut Flow, summary: &mut Summary) -> Result<()> {
        let (comm, start) = (self.mesh.comm, self.state.start);
        if self.has_begun() {
            summary.average = Some(Window { start, end: self.time });
            summary.averages = self.columns.statistics(comm, start);
        } else if summary.status == Status::Finished {
            let place = &self.settings.start.place;
            comm.warn(format!("{place}: the run has ended at t = {:?}, so nothing is averaged yet", self.time));
        }
        Ok(())
    }

    fn save(&self, saved: &mut Saved) {
        saved.put(KEY, &self.state);
    }

    fn save_arrays(&self, arrays: &mut Vec<Array>) {
        if self.has_begun() {
            let location = if self.cell_nodes.is_some() { Location::Cells } else { Location::Vertices };
            let width = Moments::WIDTH * self.cell_nodes.unwrap_or(1);
            let array = |series| Array {
                name: stored_name(series),
                location,
                width,
                values: bytemuck::cast_slice(&series.sums).to_vec(),
            };
            arrays.extend(self.series.iter().map(array));
        }
    }

    fn restore(&mut self, saved: &Saved, arrays: &[Array], time: f64) -> Result<()> {
        let (given, place) = (self.settings.start.value, &self.settings.start.place);
        let stored = saved.get::<State>(KEY).zip(arrays.iter().find(|array| array.name == KEY));
        match stored {
            Some((state, _)) if state.given_start == given || state.start == given => {
                self.state = state;
                for series in &mut self.series {
                    let stored = arrays.iter().find(|array| array.name == stored_name(series));
                    series.sums = stored.map_or(Vec::new(), |array| bytemuck::cast_slice(&array.values).to_vec());
                }
            }
            _ if given >= time * (1.0 - 1e-12) => (),
            Some((state, _)) => {
                return Err(Error::input(
                    place,
                    format!(
                        "the checkpoint holds averages from t = {:?}; keep that start, or begin anew from t = {time:?} or later",
                        state.start
                    ),
                ));
            }
            None => {
                self.mesh
                    .comm
                    .warn(format!("{place}: the run is already at t = {time:?}, so the averages begin there"));
                self.state.start = time;
            }
        }
        Ok(())
    }
}
