//! CSV files that get rows at each snapshot. The time is their first column.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::Path;

use crate::hdf5::disk;
use crate::{Error, Result};

/// Appends a line of numbers that read back to the same bits. NaN leaves its cell empty.
pub fn push_row(text: &mut String, values: impl IntoIterator<Item = f64>) {
    for value in values {
        // Writing to a string cannot fail.
        let _ = if value.is_nan() { write!(text, ",") } else { write!(text, "{value:?},") };
    }
    text.pop();
    text.push('\n');
}

/// The header with the rows to keep, and the rows at `now`. `None` if the file is not one of ours.
fn sort_rows(old: &[u8], header: &str, kept_until: f64, now: f64) -> Option<[String; 2]> {
    let (mut kept, mut present) = (format!("{header}\n"), String::new());
    for row in String::from_utf8_lossy(old).split_inclusive('\n').filter(|row| row.ends_with('\n')) {
        match row.split_once(',').and_then(|(time, _)| time.parse::<f64>().ok()) {
            Some(time) if time == now => present.push_str(row),
            Some(time) if time <= kept_until && time < now => kept.push_str(row),
            _ => (),
        }
    }
    (old.is_empty() || old.starts_with(header.as_bytes())).then_some([kept, present])
}

/// Starts a file, which keeps its rows up to the time `kept_until` and before `now`. Returns its rows at `now`.
pub fn open_series(path: &Path, header: &str, kept_until: f64, now: f64) -> Result<String> {
    let old = match fs::read(path) {
        Err(cause) if cause.kind() != ErrorKind::NotFound => return Err(Error::file(path, cause)),
        other => other.unwrap_or_default(),
    };
    let own_file = "a run would overwrite this file of your own; move it, or choose another --out";
    let [kept, present] = sort_rows(&old, header, kept_until, now).ok_or(Error::input(path.display(), own_file))?;
    path.parent().map_or(Ok(()), fs::create_dir_all).map_err(|cause| disk::cannot_write(path, cause))?;
    disk::replace_text(path, &kept).map(|()| present)
}

/// Adds rows, and waits until they are on the disk.
pub fn append_rows(path: &Path, rows: &str) -> Result<()> {
    let append = || {
        let mut file = File::options().create(true).append(true).open(path)?;
        file.write_all(rows.as_bytes()).and_then(|()| disk::sync_open(&file))
    };
    append().map_err(|cause| disk::cannot_write(path, cause))
}

#[cfg(test)]
mod tests {
    use super::sort_rows;

    #[test]
    fn fuzz_series() {
        let sample = b"time,r\n0.0,1\n0.5,2\n0.75,3\n1.0,4\n1.5,5\n";
        keelflow_fuzz::fuzz(&[sample], &["\0", ",", "\n", "\r", "1.0"], |bytes| {
            let Some([kept, present]) = sort_rows(bytes, "time,r", 0.5, 1.0) else { return false };
            // A second resume must find what the first has left.
            let again = sort_rows((kept.clone() + &present).as_bytes(), "time,r", 0.5, 1.0);
            assert_eq!(again, Some([kept, present]));
            true
        });
    }
}
