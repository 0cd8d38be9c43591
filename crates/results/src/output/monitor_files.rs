//! Where the monitors' files lie in the output folder.
//!
//! Their names are common ones, so a file counts as ours only if it also begins as ours do.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use super::Folder;
use crate::hdf5::disk;
use crate::sorting::sort_by;
use crate::{Error, Result};

pub const AVERAGE: &str = "average.vtkhdf";
pub const ERRORS: &str = "errors.csv";
pub const PROFILE: &str = "profile.csv";
pub const ERRORS_HEADER: &str = "time,velocity,pressure,vorticity,relative";
const PROFILE_COLUMNS: &str = "u,v,w,pressure,uu,vv,ww,uv,uw,vw";

/// A folder with a CSV file for each of the user's names.
#[derive(Clone, Copy)]
pub struct NamedSeries {
    pub folder: &'static str,
    pub header: &'static str,
}

pub const LINES: NamedSeries = NamedSeries { folder: "lines", header: "time,s,x,y,z,u,v,w,pressure" };
pub const RADIAL: NamedSeries = NamedSeries { folder: "radial", header: "time,r,radial,swirl,pressure" };
pub const EXACT_RADIAL: NamedSeries = NamedSeries { folder: "radial/exact", ..RADIAL };
pub const SURFACES: NamedSeries = NamedSeries {
    folder: "surfaces",
    header: "time,x,y,z,pressure,shear.x,shear.y,shear.z,area,normal.x,normal.y,normal.z",
};

impl NamedSeries {
    /// Its files in an output folder, sorted.
    pub fn files(self, out: &Path) -> Vec<PathBuf> {
        let paths = fs::read_dir(out.join(self.folder)).into_iter().flatten().flatten().map(|entry| entry.path());
        let is_ours = |path: &PathBuf| {
            path.extension() == Some("csv".as_ref()) && has_header(path, |line| line.starts_with(self.header))
        };
        let mut files: Vec<_> = paths.filter(is_ours).collect();
        sort_by(&mut files, Ord::cmp);
        files
    }
}

/// A name that stays in its folder and is not hidden. As in a web address, `/` becomes `%2F`.
fn escaped(name: &str) -> String {
    let escape = |(at, c): (usize, char)| match c {
        '.' if at > 0 => c.into(),
        '.' | '/' | '\\' | '%' | '\0'..' ' => format!("%{:02X}", u32::from(c)),
        _ => String::from(c),
    };
    name.char_indices().map(escape).collect()
}

/// Whether there is a file, and its first line passes a test.
fn has_header(path: &Path, is_ours: impl Fn(&str) -> bool) -> bool {
    let mut start = Vec::new();
    let is_read = File::open(path).and_then(|file| file.take(256).read_to_end(&mut start)).is_ok();
    is_read && String::from_utf8_lossy(&start).lines().next().is_some_and(is_ours)
}

impl Folder {
    fn file(&self, name: &str) -> PathBuf {
        self.history().with_file_name(name)
    }

    pub fn average(&self) -> PathBuf {
        self.file(AVERAGE)
    }

    pub fn profile(&self) -> PathBuf {
        self.file(PROFILE)
    }

    pub fn errors(&self) -> PathBuf {
        self.file(ERRORS)
    }

    pub fn named(&self, series: NamedSeries, name: &str) -> PathBuf {
        self.file(series.folder).join(escaped(name) + ".csv")
    }

    fn discard_averages(&self) -> Result<()> {
        disk::remove(&self.average())?;
        let is_ours = has_header(&self.profile(), |line| line.contains(PROFILE_COLUMNS));
        if is_ours { disk::remove(&self.profile()) } else { Ok(()) }
    }

    /// Deletes the averages of an earlier job. Collective.
    pub fn remove_averages(&self, needs_profile: bool) -> Result<()> {
        let remove = || {
            self.discard_averages()?;
            if needs_profile && fs::exists(self.profile()).unwrap_or(false) {
                let cause = "average.over would overwrite this file of your own; move it, or choose another --out";
                return Err(Error::input(self.profile().display(), cause));
            }
            Ok(())
        };
        self.comm.on_root(remove).map(drop)
    }

    /// Deletes all that the monitors of an earlier run wrote. Not collective.
    pub(super) fn discard_monitor_files(&self) -> Result<()> {
        self.discard_averages()?;
        for series in [LINES, EXACT_RADIAL, RADIAL, SURFACES] {
            for file in series.files(&self.file("")) {
                disk::remove(&file.with_extension("vtkhdf")).and_then(|()| disk::remove(&file))?;
            }
            // It stays if the user has files in it.
            let _ = fs::remove_dir(self.file(series.folder));
        }
        if has_header(&self.errors(), |line| line.starts_with(ERRORS_HEADER)) {
            disk::remove(&self.errors())
        } else {
            Ok(())
        }
    }
}
