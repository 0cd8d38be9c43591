//! Checkpoints: a scheme's state in global order, with what the time loop remembers.

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::order::{Order, owned_points};
use crate::case::Case;
use crate::hdf5::{Format, Shared, disk};
use crate::mesh::Mesh;
use crate::parallel::Comm;
use crate::schemes::{Array, Location, State};
use crate::sorting::{sort_by, to_map};
use crate::{Error, Result};

const FORMAT: Format = Format { name: "checkpoint", version: 1 };
const DAMAGED: &str = ".damaged";
/// The settings that give the stored values their meaning.
const DEFINING: [&str; 7] =
    ["name", "mass", "order", "facet_order", "pressure_order", "facet_pressure_order", "facets"];

#[derive(Serialize, Deserialize)]
struct Header<P> {
    /// Of keelflow.
    version: String,
    /// The text of `case.toml`.
    case: String,
    settings: BTreeMap<String, String>,
    steady: bool,
    mesh: Identity,
    progress: P,
    /// As text, since JSON has no infinity.
    scalars: BTreeMap<String, String>,
    arrays: Vec<Stored>,
}

/// The dataset `state/NAME`, with a row per vertex or per cell.
#[derive(Serialize, Deserialize)]
struct Stored {
    name: String,
    at_vertices: bool,
    width: usize,
    checksum: u64,
}

/// Tells one mesh from another, whatever the partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity {
    cells: u64,
    vertices: u64,
    checksum: u64,
}

/// The sum over all ranks of hashes that include their item's id, so that no order matters. Collective.
fn checksum(mesh: &Mesh, hashes: impl Iterator<Item = u64>) -> u64 {
    mesh.comm.all_gather(&[hashes.fold(0, u64::wrapping_add)]).into_iter().fold(0, u64::wrapping_add)
}

fn hash<T: bytemuck::Pod>(id: u64, values: &[T]) -> u64 {
    xxh3_64_with_seed(bytemuck::cast_slice(values), id)
}

fn rows_checksum(mesh: &Mesh, order: &Order, width: usize, values: &[f64]) -> u64 {
    checksum(mesh, order.ids.iter().zip(values.chunks(width.max(1))).map(|(id, row)| hash(id.0, row)))
}

impl Identity {
    /// Collective.
    pub fn of(mesh: &Mesh) -> Self {
        let geometry = &mesh.geometry;
        let points = owned_points(mesh).map(|p| &geometry.points[p]).map(|point| {
            // Adding zero turns -0 into 0.
            let [x, y, z] = point.x.map(|c| (c + 0.0).to_bits());
            hash(point.id.0, &[point.vertex.0, x, y, z])
        });
        let cells = geometry.cells[..geometry.owned_cells].iter().map(|cell| {
            let ids = cell.corners.map(|p| geometry.points.get(p as usize).map_or(0, |point| point.id.0));
            hash(!cell.id.0, &ids[..cell.points().len()])
        });
        let curves = (0..geometry.owned_cells).filter_map(|cell| {
            Some(hash(0, &geometry.curve(cell)?.words(geometry.cells[cell].id).collect::<Vec<_>>()))
        });
        let checksum = checksum(mesh, points.chain(cells).chain(curves));
        Self { cells: mesh.total_cells, vertices: mesh.vertices.total(), checksum }
    }
}

/// The orders of vertices and of cells, each made when it is first needed.
struct Orders<'a>(&'a Mesh, [Option<Order>; 2]);

impl Orders<'_> {
    fn of(&mut self, at_vertices: bool) -> &mut Order {
        let make = if at_vertices { Order::vertices } else { Order::cells };
        self.1[usize::from(at_vertices)].get_or_insert_with(|| make(self.0))
    }
}

fn path_of(folder: &Path, step: u64) -> PathBuf {
    folder.join(format!("step-{step:09}.h5"))
}

/// The step and what follows `.h5`, if the name is one that we give.
fn parse_name(name: &str) -> Option<(u64, String)> {
    let (step, suffix) = name.strip_prefix("step-")?.split_once(".h5")?;
    let step = step.parse().ok()?;
    let is_ours = ["", disk::UNFINISHED, DAMAGED].contains(&suffix)
        && Path::new(name) == disk::with_suffix(&path_of(Path::new(""), step), suffix);
    is_ours.then(|| (step, suffix.to_owned()))
}

/// Our files in a folder, as `parse_name` gives them.
fn listing(folder: &Path) -> Result<Vec<(u64, String)>> {
    let entries = match fs::read_dir(folder) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        other => other.and_then(Iterator::collect::<Result<Vec<_>, _>>).map_err(|cause| Error::file(folder, cause))?,
    };
    Ok(entries.iter().filter_map(|entry| parse_name(entry.file_name().to_str()?)).collect())
}

/// The steps that have a checkpoint, newest first. Not collective.
pub(super) fn steps(folder: &Path) -> Result<Vec<u64>> {
    let mut steps: Vec<u64> =
        listing(folder)?.into_iter().filter(|file| file.1.is_empty()).map(|file| file.0).collect();
    sort_by(&mut steps, |a, b| b.cmp(a));
    Ok(steps)
}

/// Sets aside the checkpoints after the one that a run resumes from, or deletes all for a new run. Not collective.
pub(super) fn discard_after(folder: &Path, resumed_at: Option<u64>) -> Result<()> {
    listing(folder)?.into_iter().try_for_each(|(step, suffix)| {
        let path = disk::with_suffix(&path_of(folder, step), &suffix);
        match (resumed_at, suffix.as_str()) {
            (None, _) | (_, disk::UNFINISHED) => disk::remove(&path),
            (Some(last), "") if step > last => {
                fs::rename(&path, disk::with_suffix(&path, DAMAGED)).map_err(|cause| Error::file(&path, cause))
            }
            _ => Ok(()),
        }
    })
}

fn settings(case: &Case) -> BTreeMap<String, String> {
    // A table counts by its rows, and not by its path.
    let tables = case.table_hashes.iter().map(|(key, hash)| (key.clone(), hash.to_string()));
    to_map(case.settings().map(|(key, value)| (key, value.to_owned())).chain(tables))
}

impl Stored {
    fn dataset(&self) -> String {
        format!("state/{}", self.name)
    }

    fn rows(&self, mesh: &Mesh) -> u64 {
        if self.at_vertices { mesh.vertices.total() } else { mesh.total_cells }
    }

    fn read(&self, file: &Shared, path: &Path, orders: &mut Orders) -> Result<Array> {
        let (mesh, order, width) = (orders.0, orders.of(self.at_vertices), self.width);
        let block =
            if width == 0 { Vec::new() } else { file.read(&self.dataset(), order.first(), order.count() * width)? };
        let values = order.scatter(width, &block);
        if rows_checksum(mesh, order, width, &values) != self.checksum {
            return Err(Error::file(path, format!("`{}` fails the checksum", self.name)));
        }
        let location = if self.at_vertices { Location::Vertices } else { Location::Cells };
        Ok(Array { name: self.name.clone(), location, width, values })
    }
}

/// Writes a checkpoint, reads it back, and only then deletes all but the newest two. Collective.
pub fn write(
    folder: &Path,
    step: u64,
    case: &Case,
    mesh: &Mesh,
    progress: &impl Serialize,
    state: State,
) -> Result<()> {
    let (comm, mut orders) = (mesh.comm, Orders(mesh, [None, None]));
    let describe = |array: &Array| {
        let at_vertices = array.location == Location::Vertices;
        let checksum = rows_checksum(mesh, orders.of(at_vertices), array.width, &array.values);
        Stored { name: array.name.clone(), at_vertices, width: array.width, checksum }
    };
    let header = Header {
        version: env!("CARGO_PKG_VERSION").into(),
        case: case.to_toml(),
        settings: settings(case),
        steady: case.time.is_steady(),
        mesh: Identity::of(mesh),
        progress,
        scalars: to_map(state.scalars.iter().map(|(name, value)| (name.clone(), format!("{value:?}")))),
        arrays: state.arrays.iter().map(describe).collect(),
    };
    comm.on_root(|| fs::create_dir_all(folder).map_err(|cause| disk::cannot_write(folder, cause)))?;
    disk::replace_together(comm, &path_of(folder, step), |draft| {
        let bytes = header.arrays.iter().map(|stored| 8 * stored.rows(mesh) * stored.width as u64).sum();
        FORMAT.create(comm, draft, &header, bytes, |file| {
            file.add_group("state")?;
            header.arrays.iter().try_for_each(|s| file.add_fixed::<f64>(&s.dataset(), s.rows(mesh), Some(s.width)))
        })?;
        Shared::fill(comm, draft, |file| {
            header.arrays.iter().zip(state.arrays).filter(|(stored, _)| stored.width > 0).try_for_each(
                |(stored, array)| {
                    let order = orders.of(stored.at_vertices);
                    file.write(&stored.dataset(), order.first(), &order.gather(array.width, &array.values))
                },
            )
        })?;
        // MPI-IO does not report every failed write.
        let file = Shared::open(comm, draft)?;
        header.arrays.iter().try_for_each(|stored| stored.read(&file, draft, &mut orders).map(drop))
    })?;
    comm.on_root(|| steps(folder)?.iter().skip(2).try_for_each(|&old| disk::remove(&path_of(folder, old)))).map(drop)
}

/// A checkpoint that was read.
pub struct Loaded<P> {
    pub path: PathBuf,
    pub progress: P,
    pub state: State,
    /// Whether the case now has settings that change the flow.
    pub is_of_other_flow: bool,
}

impl<P> Header<P> {
    /// Refuses another mesh or scheme, and returns the other settings that changed the flow.
    fn compare(&self, path: &Path, case: &Case, mesh: &Mesh) -> Result<Vec<String>> {
        let refuse = |cause: String| {
            let advice = "resume with the original case, or start anew with --force or another --out";
            Err(Error::input(path.display(), format!("{cause}; {advice}")))
        };
        let (now, Identity { cells, vertices, .. }) = (settings(case), self.mesh);
        if self.mesh != Identity::of(mesh) {
            return refuse(format!("the checkpoint is of another mesh, with {cells} cells and {vertices} vertices"));
        }
        for key in DEFINING.map(|key| format!("scheme.{key}")) {
            if let (Some(old), Some(new)) = (self.settings.get(&key), now.get(&key))
                && !old.eq_ignore_ascii_case(new)
            {
                return refuse(format!("the checkpoint is of another scheme, with {key} = {old} and not {new}"));
            }
        }
        if self.steady != case.time.is_steady() {
            return refuse(format!("the checkpoint has time.steady = {}", self.steady));
        }
        let monitors =
            ["probes", "torques", "integrals", "derived", "lines", "radial"].map(|k| format!("monitor.{k}."));
        for (key, old) in self.settings.iter().filter(|(key, _)| monitors.iter().any(|kind| key.starts_with(kind))) {
            if now.get(key).is_some_and(|new| new != old) {
                mesh.comm.warn(format!("{key} was {old} until the checkpoint, so its rows and averages mix the two"));
            }
        }
        let matters = |key: &&String| {
            ["constants.", "flow.", "scalar.", "boundary.", "scheme.", "tables."]
                .iter()
                .any(|table| key.starts_with(table))
        };
        // Earlier releases had no such keys. A numeric omega still chooses the stabilisation that they had, and a resumed run
        // keeps its integration.
        let is_implied = |key: &String| {
            key == "scheme.pressure_stabilization" && now.get("scheme.omega").is_some_and(|omega| omega != "\"auto\"")
                || key == "scheme.integration" && now[key] == "\"auto\""
        };
        let added = now.keys().filter(|key| !self.settings.contains_key(*key) && !is_implied(key));
        let changed = self.settings.keys().filter(|key| self.settings.get(*key) != now.get(*key));
        Ok(changed.chain(added).filter(matters).cloned().collect())
    }
}

fn read<P: DeserializeOwned>(path: PathBuf, case: &Case, mesh: &Mesh) -> Result<Loaded<P>> {
    let header: Header<P> = FORMAT.header(mesh.comm, &path)?;
    let changed = header.compare(&path, case, mesh)?;
    let (file, mut orders) = (Shared::open(mesh.comm, &path)?, Orders(mesh, [None, None]));
    let arrays = header.arrays.iter().map(|stored| stored.read(&file, &path, &mut orders)).collect::<Result<_>>()?;
    drop(file);
    let scalars = to_map(header.scalars.into_iter().filter_map(|(name, text)| Some((name, text.parse().ok()?))));
    if !changed.is_empty() {
        mesh.comm.warn(format!("the run goes on with other settings than its checkpoint has: {}", changed.join(", ")));
    }
    Ok(Loaded {
        path,
        progress: header.progress,
        state: State { scalars, arrays },
        is_of_other_flow: !changed.is_empty(),
    })
}

/// That of the newest checkpoint in a folder that can be read. Collective.
fn any_header(comm: Comm, folder: &Path) -> Result<Option<Header<IgnoredAny>>> {
    let steps = comm.broadcast(0, comm.on_root(|| steps(folder))?.unwrap_or_default());
    Ok(steps.into_iter().find_map(|step| FORMAT.header(comm, &path_of(folder, step)).ok()))
}

/// The mesh of the checkpoints in a folder, if any can be read. Collective.
pub fn mesh_of(comm: Comm, folder: &Path) -> Result<Option<Identity>> {
    Ok(any_header(comm, folder)?.map(|header| header.mesh))
}

/// The key of a table of the case whose rows differ from those that the checkpoints in a folder had. Collective.
pub fn changed_table(comm: Comm, folder: &Path, case: &Case) -> Result<Option<String>> {
    let Some(header) = any_header(comm, folder)? else { return Ok(None) };
    let mut changed =
        case.table_hashes.iter().filter(|(key, hash)| header.settings.get(key) != Some(&hash.to_string()));
    Ok(changed.next().map(|(key, _)| key.clone()))
}

/// The newest whole checkpoint, or `None` if none was ever written. It changes no file. Collective.
pub fn newest<P: DeserializeOwned>(folder: &Path, case: &Case, mesh: &Mesh) -> Result<Option<Loaded<P>>> {
    let (comm, mut faults) = (mesh.comm, Vec::new());
    for step in comm.broadcast(0, comm.on_root(|| steps(folder))?.unwrap_or_default()) {
        match read(path_of(folder, step), case, mesh) {
            Err(damage) if damage.exit_status() == 1 => faults.push(damage.to_string()),
            Err(refusal) => return Err(refusal),
            Ok(loaded) => {
                for fault in faults {
                    comm.warn(format!("a checkpoint is damaged, so the older one of step {step} is used: {fault}"));
                }
                return Ok(Some(loaded));
            }
        }
    }
    if faults.is_empty() {
        return Ok(None);
    }
    let cause =
        format!("every checkpoint is damaged ({}); nothing was changed, and --force starts anew", faults.join("; "));
    Err(Error::input(folder.display(), cause))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fuzz_checkpoint_names() {
        keelflow_fuzz::fuzz(&[b"step-000000012.h5"], &["+", "0", ".h5", DAMAGED, disk::UNFINISHED], |bytes| {
            let parsed = parse_name(&String::from_utf8_lossy(bytes));
            parsed
                .inspect(|(step, suffix)| assert_eq!(bytes, format!("step-{step:09}.h5{suffix}").as_bytes()))
                .is_some()
        });
    }
}
