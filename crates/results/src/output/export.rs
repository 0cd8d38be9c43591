//! A fields file as VTK's XML files, for viewers that cannot read a VTKHDF time series.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use super::fields::{FORMAT_VERSION, STEPS, TIMES, VERSION_ATTRIBUTE};
use crate::hdf5::{Number, Serial, disk};
use crate::{Error, Result};

/// The rows that are copied at once, so that a mesh of any size fits the memory.
const BLOCK_ROWS: usize = 1 << 18;
const BYTE_ORDER: &str = if cfg!(target_endian = "little") { "LittleEndian" } else { "BigEndian" };

#[derive(Clone, Copy, Debug)]
enum Kind {
    Float64,
    Int64,
    UInt8,
}

/// Consecutive rows of a dataset, which become one `DataArray`.
struct DataArray {
    /// The XML element that holds it.
    parent: &'static str,
    name: String,
    dataset: String,
    kind: Kind,
    first: usize,
    rows: usize,
    width: usize,
}

impl DataArray {
    fn bytes(&self) -> u64 {
        (self.rows * self.width) as u64 * if matches!(self.kind, Kind::UInt8) { 1 } else { 8 }
    }

    fn copy<T: Number>(&self, source: &Serial, write: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        (0..self.rows).step_by(BLOCK_ROWS).try_for_each(|row| {
            let length = BLOCK_ROWS.min(self.rows - row) * self.width;
            write(bytemuck::cast_slice(&source.read::<T>(&self.dataset, (self.first + row) as u64, length)?))
        })
    }
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('"', "&quot;")
}

fn heading(kind: &str) -> String {
    let attributes = format!("type=\"{kind}\" version=\"1.0\" byte_order=\"{BYTE_ORDER}\" header_type=\"UInt64\"");
    format!("<?xml version=\"1.0\"?>\n<VTKFile {attributes}>\n")
}

/// A fields file that is open for reading.
struct Source<'a> {
    file: Serial<'a>,
    points: usize,
    cells: usize,
    times: Vec<f64>,
    groups: Vec<String>,
}

impl<'a> Source<'a> {
    fn open(path: &'a Path) -> Result<Self> {
        let file = Serial::open(path)?;
        let foreign = |_| Error::file(path, "this is not a keelflow fields file");
        let version: u32 = file.attribute("/", VERSION_ATTRIBUTE).map_err(foreign)?;
        if version > FORMAT_VERSION {
            return Err(Error::file(path, format!("has format version {version}, which needs a later keelflow")));
        }
        let groups = file.members("VTKHDF")?;
        // A study's means have no times.
        let mut times = vec![0.0];
        if groups.iter().any(|name| name == "Steps") {
            let count = file.attribute::<i64>(STEPS, "NSteps")? as usize;
            times = file.first(TIMES, count)?;
        }
        let (points, cells) = (file.rows("VTKHDF/Points")?, file.rows("VTKHDF/Types")?);
        Ok(Self { file, points, cells, times, groups })
    }

    /// The mesh, and the fields of one snapshot.
    fn arrays(&self, snapshot: usize) -> Result<Vec<DataArray>> {
        let array = |parent, name: &str, dataset: &str, kind, first, rows| {
            let dataset = format!("VTKHDF/{dataset}");
            let width = self.file.shape(&dataset)?.get(1).copied().unwrap_or(1);
            Ok::<_, Error>(DataArray { parent, name: name.to_owned(), dataset, kind, first, rows, width })
        };
        let mut arrays = vec![
            array("Points", "Points", "Points", Kind::Float64, 0, self.points)?,
            array("Cells", "connectivity", "Connectivity", Kind::Int64, 0, self.file.rows("VTKHDF/Connectivity")?)?,
            // The XML format lists only where each cell ends.
            array("Cells", "offsets", "Offsets", Kind::Int64, 1, self.cells)?,
            array("Cells", "types", "Types", Kind::UInt8, 0, self.cells)?,
        ];
        for (group, rows) in [("PointData", self.points), ("CellData", self.cells)] {
            if self.groups.iter().any(|name| name == group) {
                for name in self.file.members(&format!("VTKHDF/{group}"))? {
                    arrays.push(array(group, &name, &format!("{group}/{name}"), Kind::Float64, snapshot * rows, rows)?);
                }
            }
        }
        Ok(arrays)
    }

    /// All of a `.vtu` file that precedes its data, in which each array follows its length in bytes.
    fn describe(&self, arrays: &[DataArray]) -> String {
        let (mut text, mut offset) = (heading("UnstructuredGrid"), 0);
        // Writing to a string cannot fail.
        let _ = writeln!(text, "<UnstructuredGrid>");
        let _ = writeln!(text, "<Piece NumberOfPoints=\"{}\" NumberOfCells=\"{}\">", self.points, self.cells);
        for siblings in arrays.chunk_by(|a, b| a.parent == b.parent) {
            let _ = writeln!(text, "<{}>", siblings[0].parent);
            for array @ DataArray { kind, name, width, .. } in siblings {
                let what = format!("type=\"{kind:?}\" Name=\"{}\" NumberOfComponents=\"{width}\"", escape(name));
                let _ = writeln!(text, "<DataArray {what} format=\"appended\" offset=\"{offset}\"/>");
                offset += 8 + array.bytes();
            }
            let _ = writeln!(text, "</{}>", siblings[0].parent);
        }
        text + "</Piece>\n</UnstructuredGrid>\n<AppendedData encoding=\"raw\">\n_"
    }

    fn write_snapshot(&self, snapshot: usize, path: &Path) -> Result<()> {
        let arrays = self.arrays(snapshot)?;
        let mut file = File::create(path).map_err(|cause| disk::cannot_write(path, cause))?;
        let mut write = |bytes: &[u8]| file.write_all(bytes).map_err(|cause| disk::cannot_write(path, cause));
        write(self.describe(&arrays).as_bytes())?;
        for array in &arrays {
            write(&array.bytes().to_ne_bytes())?;
            match array.kind {
                Kind::Float64 => array.copy::<f64>(&self.file, &mut write),
                Kind::Int64 => array.copy::<i64>(&self.file, &mut write),
                Kind::UInt8 => array.copy::<u8>(&self.file, &mut write),
            }?;
        }
        write(b"\n</AppendedData>\n</VTKFile>\n")?;
        // A network file system may report a full disk only now.
        disk::sync_open(&file).map_err(|cause| disk::cannot_write(path, cause))
    }
}

/// The index `NAME.pvd` beside `NAME.vtkhdf`, and the folder `NAME-vtu` of its snapshots.
fn places(fields: &Path) -> (PathBuf, PathBuf) {
    (fields.with_extension("pvd"), disk::with_suffix(&fields.with_extension(""), "-vtu"))
}

fn snapshot_name(snapshot: usize) -> String {
    format!("{snapshot:06}.vtu")
}

fn is_snapshot_name(name: &str) -> bool {
    name.strip_suffix(".vtu").and_then(|stem| stem.parse().ok()).is_some_and(|number| snapshot_name(number) == name)
}

/// Deletes the export of a fields file, if it has one. Other files in its folder stay.
pub(super) fn remove(fields: &Path) -> Result<()> {
    let (index, folder) = places(fields);
    let Ok(entries) = fs::read_dir(&folder) else { return Ok(()) };
    disk::remove(&index)?;
    for entry in entries.flatten().filter(|entry| entry.file_name().to_str().is_some_and(is_snapshot_name)) {
        disk::remove(&entry.path())?;
    }
    let _ = fs::remove_dir(folder);
    Ok(())
}

/// Writes a `.vtu` file for each snapshot, and then their index. Returns its path, and the number of snapshots.
pub fn write_pvd(fields: &Path) -> Result<(PathBuf, usize)> {
    let unreadable = |error| match error {
        Error::File { cause, .. } => Error::input(fields.display(), cause),
        other => other,
    };
    let (source, (index, folder)) = (Source::open(fields).map_err(unreadable)?, places(fields));
    remove(fields)?;
    fs::create_dir_all(&folder).map_err(|cause| disk::cannot_write(&folder, cause))?;
    let folder_name = escape(&folder.file_name().unwrap_or_default().to_string_lossy());
    let write = || {
        let mut text = heading("Collection") + "<Collection>\n";
        for (snapshot, time) in source.times.iter().enumerate() {
            let name = snapshot_name(snapshot);
            source.write_snapshot(snapshot, &folder.join(&name))?;
            let _ = writeln!(text, "<DataSet timestep=\"{time:?}\" file=\"{folder_name}/{name}\"/>");
        }
        disk::replace_text(&index, &(text + "</Collection>\n</VTKFile>\n"))
    };
    write().inspect_err(|_| drop(remove(fields)))?;
    Ok((index, source.times.len()))
}

#[cfg(test)]
mod tests {
    #[test]
    fn fuzz_snapshot_names() {
        keelflow_fuzz::fuzz(&[b"000012.vtu"], &["+", "0", "7", ".vtu"], |bytes| {
            let is_ours = super::is_snapshot_name(&String::from_utf8_lossy(bytes));
            assert!(!is_ours || bytes.len() >= 10 && bytes[..bytes.len() - 4].iter().all(u8::is_ascii_digit));
            is_ours
        });
    }
}
