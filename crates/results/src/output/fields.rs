//! `fields.vtkhdf`: one self-contained time series that a kill cannot damage.
//!
//! A snapshot is only ever appended, in three moves: rank 0 lengthens the datasets, all ranks write the values, and
//! rank 0 adds the time to `Steps`, which shows it to readers. The file is closed between the moves. A marker file
//! exists while rank 0 edits metadata; if a resumed run finds it, the newest entries may dangle, so the run copies
//! the earlier snapshots into a new file.
//!
//! The file never gets shorter. HDF5 would cut it first and record the new length afterwards, and a kill between the
//! two leaves a file that no reader opens. So a resumed run drops only the times of later snapshots, and writes over
//! their values.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::order::{Order, owned_points};
use super::vtk_mesh;
use crate::fem::lattice;
use crate::hdf5::{Serial, Shared, Superblock, disk};
use crate::mesh::Mesh;
use crate::parallel::Blocks;
use crate::schemes::{Array, Location, Traits};
use crate::{Error, Result};

/// Ends the name of the marker file.
pub(super) const EDITING: &str = ".editing";
pub(super) const VERSION_ATTRIBUTE: &str = "keelflow_fields_version";
pub(super) const FORMAT_VERSION: u32 = 1;
pub(super) const STEPS: &str = "VTKHDF/Steps";
pub(super) const TIMES: &str = "VTKHDF/Steps/Values";
const STEPS_PER_CHUNK: u64 = 128;
/// HDF5's limit is 4 GB.
const LARGEST_CHUNK: u64 = 1 << 30;

/// A field's dataset.
struct Series {
    group: &'static str,
    name: String,
    /// Of one snapshot.
    rows: u64,
    width: usize,
}

impl Series {
    fn dataset(&self) -> String {
        format!("VTKHDF/{}/{}", self.group, self.name)
    }

    fn chunk(&self) -> u64 {
        self.rows.div_ceil((8 * self.rows * self.width as u64).div_ceil(LARGEST_CHUNK))
    }

    /// The most that one more snapshot takes.
    fn bytes(&self) -> u64 {
        8 * self.width as u64 * self.rows.next_multiple_of(self.chunk())
    }
}

/// The superblock and the real length of a file that is shorter than it says.
fn shortened(path: &Path) -> Option<(Superblock, u64)> {
    let (superblock, length) = (Superblock::read(path)?, path.metadata().ok()?.len());
    (length < superblock.length()).then_some((superblock, length))
}

/// Lets what remains of a shortened file open again. Not collective.
pub(super) fn mend(path: &Path) -> Result<()> {
    shortened(path).map_or(Ok(()), |(superblock, length)| superblock.set_length(path, length))
}

/// The file of snapshots. All its methods are collective.
pub struct Fields<'a> {
    mesh: &'a Mesh,
    path: PathBuf,
    /// The order of the fields, if they are discontinuous.
    degree: Option<usize>,
    series: Vec<Series>,
    count: u64,
    /// The snapshots that the fields have rows for, which after a resume may be more than `count`.
    room: u64,
}

impl<'a> Fields<'a> {
    /// Describes a file for fields like `arrays`. Either `create` or `resume` comes next.
    pub fn new(path: PathBuf, mesh: &'a Mesh, traits: Traits, arrays: &[Array]) -> Result<Self> {
        let degree = traits.discontinuous.then_some(traits.order);
        let series = |array: &Array| {
            let (group, rows) = match (array.location, degree) {
                (Location::Cells, _) => ("CellData", mesh.total_cells),
                (Location::Vertices, None) => ("PointData", mesh.total_points),
                (Location::CellNodes, Some(k)) => ("PointData", mesh.total_cells * lattice(mesh.dim, k).len() as u64),
                _ => return Err(Error::Failed(format!("the field `{}` is not at the scheme's points", array.name))),
            };
            Ok(Series { group, name: array.name.clone(), rows, width: array.width })
        };
        let series = arrays.iter().map(series).collect::<Result<_>>()?;
        Ok(Self { mesh, path, degree, series, count: 0, room: 0 })
    }

    /// The integer lists of `Steps`, each as its name, its width, and its entry for snapshot `index`.
    fn step_lists(&self, index: u64) -> Vec<(String, Option<usize>, u64)> {
        let of_mesh = [
            ("NumberOfParts", None, 1),
            ("PartOffsets", None, 0),
            ("PointOffsets", None, 0),
            ("CellOffsets", Some(1), 0),
            ("ConnectivityIdOffsets", Some(1), 0),
        ];
        let of_mesh = of_mesh.map(|(name, width, value)| (format!("{STEPS}/{name}"), width, value));
        let of_field = |s: &Series| (format!("{STEPS}/{}Offsets/{}", s.group, s.name), None, index * s.rows);
        of_mesh.into_iter().chain(self.series.iter().map(of_field)).collect()
    }

    fn lay_out(&self, file: &Serial) -> Result<()> {
        file.set_attribute("/", VERSION_ATTRIBUTE, FORMAT_VERSION)?;
        for group in ["PointData", "CellData", "Steps", "Steps/PointDataOffsets", "Steps/CellDataOffsets"] {
            file.add_group(&format!("VTKHDF/{group}"))?;
        }
        file.set_attribute(STEPS, "NSteps", 0i64)?;
        file.add_growing::<f64>(TIMES, STEPS_PER_CHUNK, None)?;
        for (name, width, _) in self.step_lists(0) {
            file.add_growing::<i64>(&name, STEPS_PER_CHUNK, width)?;
        }
        let add = |s: &Series| file.add_growing::<f64>(&s.dataset(), s.chunk(), (s.width > 1).then_some(s.width));
        self.series.iter().try_for_each(add)
    }

    /// Replaces the file by a new one, with the snapshots that `fill` appends.
    fn replace(&mut self, fill: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let (comm, path) = (self.mesh.comm, self.path.clone());
        let result = disk::replace_together(comm, &path, |draft| {
            (self.path, self.count, self.room) = (draft.to_owned(), 0, 0);
            vtk_mesh::create(draft, self.mesh, self.degree, |file| self.lay_out(file))?;
            fill(self)
        });
        self.path = path;
        result?;
        comm.on_root(|| disk::remove(&self.marker())).map(drop)
    }

    /// Starts the file with its first snapshot.
    pub fn create(&mut self, time: f64, arrays: Vec<Array>) -> Result<()> {
        self.replace(|fields| fields.append(time, arrays))
    }

    fn marker(&self) -> PathBuf {
        disk::with_suffix(&self.path, EDITING)
    }

    fn edit(&self, bytes: u64, work: impl FnOnce(&Serial) -> Result<()>) -> Result<()> {
        let (marker, mut began) = (self.marker(), false);
        let edit = || {
            File::create(&marker).map_err(|cause| disk::cannot_write(&self.path, cause))?;
            let result = Serial::edit(&self.path, bytes, |file| {
                began = true;
                work(file)
            });
            if result.is_ok() || !began {
                disk::remove(&marker)?;
            }
            result
        };
        self.mesh.comm.on_root(edit).map(drop)
    }

    /// An edit that frees space. HDF5 would cut off free space at the file's end, so one unused byte is put there.
    fn shrink(&self, work: impl FnOnce(&Serial) -> Result<()>) -> Result<()> {
        let lengthen = |superblock: Superblock| {
            let length = superblock.length() + 1;
            superblock.set_length(&self.path, length)
        };
        self.mesh.comm.on_root(|| Superblock::read(&self.path).map_or(Ok(()), lengthen))?;
        self.edit(0, work)
    }

    fn resize_series(&self, file: &Serial, count: u64) -> Result<()> {
        self.series.iter().try_for_each(|series| file.resize(&series.dataset(), count * series.rows))
    }

    fn resize_steps(&self, file: &Serial, count: u64) -> Result<()> {
        self.step_lists(0).iter().try_for_each(|(name, ..)| file.resize(name, count))?;
        file.resize(TIMES, count)
    }

    /// Appends a snapshot. `block` gives this rank's first row and values of the field with the given index.
    fn append_blocks(
        &mut self,
        time: f64,
        mut block: impl FnMut(usize, &Series) -> Result<(u64, Vec<f64>)>,
    ) -> Result<()> {
        let index = self.count;
        if index == self.room {
            self.edit(self.series.iter().map(Series::bytes).sum(), |file| self.resize_series(file, index + 1))?;
            self.room += 1;
        }
        Shared::fill(self.mesh.comm, &self.path, |file| {
            self.series.iter().enumerate().try_for_each(|(field, series)| {
                let (first, values) = block(field, series)?;
                file.write(&series.dataset(), index * series.rows + first, &values)
            })
        })?;
        self.edit(0, |file| {
            self.resize_steps(file, index + 1)?;
            self.step_lists(index).iter().try_for_each(|(name, _, value)| file.write(name, index, &[*value as i64]))?;
            file.write(TIMES, index, &[time])
        })?;
        self.edit(0, |file| file.set_attribute(STEPS, "NSteps", index as i64 + 1))?;
        self.count += 1;
        Ok(())
    }

    pub fn append(&mut self, time: f64, mut arrays: Vec<Array>) -> Result<()> {
        let (mesh, mut points, mut cells) = (self.mesh, None, None);
        self.append_blocks(time, |field, &Series { rows, width, .. }| {
            let values = std::mem::take(&mut arrays[field].values);
            if arrays[field].location == Location::Vertices {
                let at = |p: usize| &values[mesh.geometry.point_vertex[p] as usize * width..][..width];
                let at_points: Vec<f64> = owned_points(mesh).flat_map(at).copied().collect();
                drop(values);
                let order = points.get_or_insert_with(|| Order::points(mesh));
                return Ok((order.first(), order.gather(width, &at_points)));
            }
            let (order, per_cell) = (cells.get_or_insert_with(|| Order::cells(mesh)), rows / mesh.total_cells);
            Ok((order.first() * per_cell, order.gather(per_cell as usize * width, &values)))
        })
    }

    /// The times up to `last` in an existing file, which must hold the same fields. Not collective.
    fn times_until(&self, last: f64) -> Result<Vec<f64>> {
        let file = Serial::open(&self.path)?;
        let count = file.attribute::<i64>(STEPS, "NSteps")? as usize;
        let mut times = file.first::<f64>(TIMES, count)?;
        let stored = file.members("VTKHDF/PointData")?.len() + file.members("VTKHDF/CellData")?.len();
        let is_whole = |s: &Series| file.rows(&s.dataset()).is_ok_and(|rows| rows >= count * s.rows as usize);
        if stored != self.series.len() || !self.series.iter().all(is_whole) {
            return Err(Error::file(&self.path, "it holds other fields than this run has"));
        }
        times.truncate(times.partition_point(|&time| time <= last));
        // A file that has lost its end fails here, since later rows lie further back.
        for series in self.series.iter().filter(|_| !times.is_empty()) {
            file.read::<f64>(&series.dataset(), times.len() as u64 * series.rows - 1, series.width)?;
        }
        Ok(times)
    }

    /// Drops the snapshots after the time `last`. Returns `false` if there is no file to go on with: one that cannot
    /// be read is then renamed to `aside`.
    pub fn resume(&mut self, last: f64, aside: &Path) -> Result<bool> {
        let comm = self.mesh.comm;
        comm.on_root(|| {
            // Its metadata may point beyond its end, so it is copied like one that was being edited.
            if shortened(&self.path).is_some() {
                File::create(self.marker()).map_err(|cause| disk::cannot_write(&self.path, cause))?;
            }
            mend(&self.path)
        })?;
        let times = match comm.on_root(|| self.times_until(last)) {
            Ok(times) => comm.broadcast(0, times.unwrap_or_default()),
            Err(error) => {
                let moved = comm.on_root(|| self.path.exists().then(|| disk::rename(&self.path, aside)).transpose())?;
                let kept = moved.flatten().map(|()| format!(", and the old one is now {}", aside.display()));
                comm.warn(format!("{error}; a new file is started{}", kept.unwrap_or_default()));
                return Ok(false);
            }
        };
        if comm.any(comm.is_root() && self.marker().exists()) {
            return self.rebuild(&times).map(|()| true);
        }
        let (count, mut room) = (times.len() as u64, 0);
        self.edit(0, |file| {
            room = file.rows(&self.series[0].dataset())? as u64 / self.series[0].rows;
            file.set_attribute(STEPS, "NSteps", count as i64)
        })?;
        (self.count, [self.room]) = (count, comm.max([room]));
        // VTK expects exactly as many times as there are snapshots.
        if self.room > count {
            self.shrink(|file| self.resize_steps(file, count))?;
        }
        Ok(true)
    }

    /// Removes the values of the dropped snapshots that this job has not written over.
    pub fn trim(&mut self) -> Result<()> {
        if self.room > self.count {
            self.shrink(|file| self.resize_series(file, self.count))?;
            self.room = self.count;
        }
        Ok(())
    }

    /// Copies the first snapshots, which have the given times, into a new file.
    fn rebuild(&mut self, times: &[f64]) -> Result<()> {
        let (comm, old) = (self.mesh.comm, self.path.clone());
        self.replace(|new| {
            let old = Shared::open(comm, &old)?;
            (0..).zip(times).try_for_each(|(index, &time)| {
                new.append_blocks(time, |_, series| {
                    let rows = Blocks::new(comm, series.rows, 1).of_rank(comm.rank());
                    let length = (rows.end - rows.start) as usize * series.width;
                    Ok((rows.start, old.read(&series.dataset(), index * series.rows + rows.start, length)?))
                })
            })
        })
    }

    /// Waits until the snapshots so far are on the disk.
    pub fn sync(&self) -> Result<()> {
        // A file that was moved away must not cost the run its checkpoint.
        self.mesh.comm.on_root(|| if self.path.exists() { disk::sync(&self.path) } else { Ok(()) }).map(drop)
    }
}

#[cfg(test)]
mod tests;
