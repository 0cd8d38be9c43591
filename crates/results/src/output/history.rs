//! `history.csv`: a row per step. Rank 0 alone holds it.

use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use crate::Result;
use crate::hdf5::disk;

const FLUSH_INTERVAL: Duration = Duration::from_millis(250);

pub struct History {
    path: PathBuf,
    file: File,
    /// For each column of the file, the index of its value in a row. A column of an earlier job may have none.
    sources: Vec<Option<usize>>,
    /// Whole rows that wait to be written.
    pending: String,
    flushed: Instant,
    /// How many rows the file lacks, of those that were to be kept.
    pub lost_rows: u64,
}

/// Copies the rows of `old` up to step `last`, under its own columns and then any new ones. Returns the columns,
/// and the number of rows.
fn carry_over(
    old: Option<(impl io::Read, u64)>,
    new: &mut impl Write,
    names: &[String],
) -> io::Result<(Vec<String>, u64)> {
    let (mut old, mut line) = (old.map(|(file, last)| (BufReader::new(file), last)), Vec::new());
    if let Some((old, _)) = &mut old {
        old.read_until(b'\n', &mut line)?;
    }
    let header = csv::Reader::from_reader(&line[..]).headers().cloned().unwrap_or_default();
    let is_ours = line.ends_with(b"\n") && header.get(0) == Some("step");
    let mut columns: Vec<String> = header.iter().filter(|_| is_ours).map(str::to_owned).collect();
    let added: Vec<String> = names.iter().filter(|name| !columns.contains(name)).cloned().collect();
    let padding = ",".repeat(added.len());
    columns.extend(added);

    let mut writer = csv::Writer::from_writer(new);
    writer.write_record(&columns)?;
    let mut new = io::BufWriter::new(writer.into_inner().map_err(|error| error.into_error())?);
    let mut rows = 0;
    if let Some((mut old, last)) = old.filter(|_| is_ours) {
        line.clear();
        while old.read_until(b'\n', &mut line)? > 0 {
            let row = String::from_utf8(std::mem::take(&mut line)).unwrap_or_default();
            // A kill tears the last row. A write that the disk has lost leaves zero bytes, in any row.
            let is_whole = row.ends_with('\n') && !row.contains('\0');
            let step = row.split_once(',').and_then(|(step, _)| step.parse::<u64>().ok()).filter(|_| is_whole);
            if step.is_some_and(|step| step <= last) {
                writeln!(new, "{}{padding}", row.trim_end())?;
                rows += 1;
            }
            if step.is_some_and(|step| step >= last) {
                break;
            }
        }
    }
    new.flush()?;
    Ok((columns, rows))
}

impl History {
    /// Starts a file with the given columns, which keeps the existing rows up to step `keep`.
    pub fn open(path: PathBuf, names: &[String], keep: Option<u64>) -> Result<Self> {
        let (mut columns, mut rows) = (Vec::new(), 0);
        disk::replace(&path, |new| {
            let old = match keep.map(|last| File::open(&path).map(|file| (file, last))).transpose() {
                Err(cause) if cause.kind() == io::ErrorKind::NotFound => None,
                other => other?,
            };
            carry_over(old, new, names).map(|kept| (columns, rows) = kept)
        })?;
        let file = File::options().append(true).open(&path).map_err(|cause| disk::cannot_write(&path, cause))?;
        let sources = columns.iter().map(|column| names.iter().position(|name| name == column)).collect();
        let lost_rows = keep.map_or(0, |last| (last + 1).saturating_sub(rows));
        Ok(Self { path, file, sources, pending: String::new(), flushed: Instant::now(), lost_rows })
    }

    /// Adds a row, with a value for each name.
    pub fn push(&mut self, row: &[f64]) -> Result<()> {
        for source in &self.sources {
            // Writing to a string cannot fail. Both forms read back to the same bits.
            let _ = match source.and_then(|index| row.get(index)) {
                Some(whole) if whole.fract() == 0.0 && whole.abs() < 1e15 => write!(self.pending, "{whole},"),
                Some(value) => write!(self.pending, "{value:?},"),
                None => write!(self.pending, ","),
            };
        }
        self.pending.pop();
        self.pending.push('\n');
        if self.flushed.elapsed() > FLUSH_INTERVAL { self.flush() } else { Ok(()) }
    }

    /// Writes the waiting rows. A full disk leaves no half row behind.
    pub fn flush(&mut self) -> Result<()> {
        let mut write = || {
            let length = self.file.metadata()?.len();
            self.file.write_all(self.pending.as_bytes()).inspect_err(|_| drop(self.file.set_len(length)))
        };
        write().map_err(|cause| disk::cannot_write(&self.path, cause))?;
        self.pending.clear();
        self.flushed = Instant::now();
        Ok(())
    }

    /// Waits until all rows are on the disk.
    pub fn sync(&mut self) -> Result<()> {
        self.flush()?;
        disk::sync_open(&self.file).map_err(|cause| disk::cannot_write(&self.path, cause))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn resuming_drops_later_rows_and_keeps_every_column() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("history.csv");
        std::fs::write(&path, "step,\"a,b\",old\n0,1,2\n1,3,4\n2,5,6\n3,7").unwrap();
        let mut history = History::open(path.clone(), &["step", "new", "a,b"].map(String::from), Some(1)).unwrap();
        history.push(&[2.0, 1e-20, 0.5]).unwrap();
        history.sync().unwrap();
        assert_eq!(std::fs::read_to_string(path).unwrap(), "step,\"a,b\",old,new\n0,1,2,\n1,3,4,\n2,0.5,,1e-20\n");
    }

    #[test]
    fn fuzz_histories() {
        let sample = b"step,time,energy\n0,0.0,1.5\n1,0.1,1.4\n2,0.2,1.3\n3,0.3,1.2\n";
        keelflow_fuzz::fuzz(&[sample], &["\0", ",", "\"", "\n", "\r", "step"], |bytes| {
            let (names, mut new) = (["step", "dt"].map(String::from), Vec::new());
            let (columns, rows) = super::carry_over(Some((bytes, 2)), &mut new, &names).unwrap();
            assert!(new.starts_with(b"step,") && new.ends_with(b"\n") && columns.contains(&names[1]));
            rows == 3
        });
    }
}
