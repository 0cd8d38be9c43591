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
use crate::study::JSON;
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
    if !(has(JSON) || has("history.csv") || has("summary.json")) {
        let cause = if folder.is_dir() { "this folder holds no run and no study" } else { "this is not a folder" };
        return Err(Error::input(folder.display(), format!("{cause}; give the --out folder of one")));
    }
    if let Some(images) = &settings.images {
        std::fs::create_dir_all(images).map_err(|cause| Error::input("--images", disk::cannot_write(images, cause)))?;
    }
    let page = if has(JSON) { study::page(folder, settings) } else { run::page(folder, settings) };
    let path = folder.join("report.html");
    disk::replace_text(&path, &page?.html()).map(|()| path)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    /// Each input is the name of one file of a stored study, and on the next lines its content.
    #[test]
    fn fuzz_reports() {
        let (folder, run) = (tempfile::tempdir().unwrap(), "mesh.n=8/");
        let names = ["history.csv", "errors.csv", "spectrum.csv", "summary.json"].map(|name| format!("{run}{name}"));
        let mut samples = vec![
            format!("{run}lines/a.csv\ntime,s,x,y,z,u,v,w,pressure\n0,0,0,0,0,1,2,0,3\n0,1,1,0,0,2,1,0,4\n"),
            format!("{run}radial/a.csv\ntime,r,radial,swirl,pressure\n0,0,0,1,2\n0,1,0,2,3\n1,0,0,1,2\n"),
        ];
        for name in names.iter().map(String::as_str).chain([JSON]) {
            samples.push(format!(
                "{name}\n{}",
                fs::read_to_string(Path::new("../../tests/stored/study").join(name)).unwrap()
            ));
        }
        let files: Vec<(&str, &str)> = samples.iter().filter_map(|sample| sample.split_once('\n')).collect();
        let put = |name: &str, content: &[u8]| {
            let path = folder.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(path, content)).unwrap();
        };
        files.iter().for_each(|(name, content)| put(name, content.as_bytes()));
        let settings = Settings { images: None, pixels: 16, slice: Slice::default() };
        let inputs: Vec<_> = samples.iter().map(String::as_bytes).collect();
        keelflow_fuzz::fuzz_at_least(100, &inputs, &[",", "\"", "\n", "null", "-1e308", "<"], |bytes| {
            let is_named = |file: &&(&str, &str)| bytes.starts_with(format!("{}\n", file.0).as_bytes());
            let Some(&(name, whole)) = files.iter().find(is_named) else { return false };
            put(name, &bytes[name.len() + 1..]);
            let pages = [run::page(&folder.path().join(run), &settings), study::page(folder.path(), &settings)];
            put(name, whole.as_bytes());
            pages.map(|page| page.is_ok_and(|page| page.html().ends_with("</html>\n"))) == [true; 2]
        });
    }

    #[test]
    fn a_spread_has_both_ends() {
        assert_eq!([0, 1, 3, 13].map(|count| super::spread(count, 4)), [&[][..], &[0], &[0, 1, 2], &[0, 4, 8, 12]]);
    }
}
