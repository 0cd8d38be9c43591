//! `report.html`: one page that needs no other file, for a run or a study.

mod chart;
mod colours;
mod columns;
mod curves;
mod page;
mod picture;
mod profiles;
mod run;
mod study;

use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::hdf5::disk;
use crate::study::sweep;
use crate::{Error, Result};

/// A plane across an axis, by default through the middle of the mesh.
#[derive(Clone, Copy)]
pub struct Slice {
    pub axis: usize,
    pub at: Option<f64>,
}

impl Default for Slice {
    fn default() -> Self {
        Self { axis: 2, at: None }
    }
}

/// How the fields are pictured.
pub struct Settings {
    /// A folder that also gets each picture as a file.
    pub images: Option<PathBuf>,
    /// The side of a square picture.
    pub pixels: u32,
    pub slice: Slice,
}

/// At most `most` of `count` indices, evenly spread from the first to the last.
fn spread(count: usize, most: usize) -> Vec<usize> {
    let shown = count.min(most);
    (0..shown).map(|k| (k * (count - 1) + (shown - 1) / 2) / (shown - 1).max(1)).collect()
}

/// The HTML of some pictures, or a notice of why there are none. Only bad options are an error.
fn pictures(draw: impl Fn() -> Result<String>) -> Result<String> {
    let is_unreadable = |result: &Result<String>| result.as_ref().is_err_and(|error| error.exit_status() != 2);
    let mut result = draw();
    if is_unreadable(&result) {
        // A running job may have been in the middle of a snapshot.
        std::thread::sleep(Duration::from_millis(300));
        result = draw();
    }
    match result {
        Err(error) if error.exit_status() != 2 => Ok(page::notice(&format!("The fields could not be read. {error}"))),
        other => other,
    }
}

/// The folder's own name, also if it was given as `.`.
fn title(folder: &Path) -> String {
    let folder = folder.canonicalize().unwrap_or_else(|_| folder.to_owned());
    folder.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// Writes the report of the run or the study in `folder`, and returns its path. It needs no MPI.
pub fn write(folder: &Path, settings: &Settings) -> Result<PathBuf> {
    let has = |name: &str| folder.join(name).exists();
    if !(has(sweep::JSON) || has("history.csv") || has("summary.json")) {
        let cause = if folder.is_dir() { "this folder holds no run and no study" } else { "this is not a folder" };
        return Err(Error::input(folder.display(), format!("{cause}; give the --out folder of one")));
    }
    if let Some(images) = &settings.images {
        std::fs::create_dir_all(images).map_err(|cause| Error::input("--images", disk::cannot_write(images, cause)))?;
    }
    let page = if has(sweep::JSON) { study::page(folder, settings) } else { run::page(folder, settings) };
    let path = folder.join("report.html");
    disk::replace_text(&path, &page?.html()).map(|()| path)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_spread_has_both_ends() {
        assert_eq!([0, 1, 3, 13].map(|count| super::spread(count, 4)), [&[][..], &[0], &[0, 1, 2], &[0, 4, 8, 12]]);
    }
}
