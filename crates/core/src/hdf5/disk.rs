//! Plain file operations that survive a kill or a full disk. None is collective unless it says so.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::parallel::Comm;
use crate::{Error, Result};

/// Ends the name of a file that is still being written.
pub const UNFINISHED: &str = ".tmp";

pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

pub fn cannot_write(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::file(path, format!("cannot write: {cause}"))
}

/// Lengthens a file by `bytes` that the disk really has.
pub(super) fn reserve(path: &Path, bytes: u64) -> Result<()> {
    let extend = || {
        let file = File::options().write(true).open(path)?;
        let length = file.metadata()?.len();
        allocate(&file, length, bytes).inspect_err(|_| drop(file.set_len(length)))
    };
    extend().map_err(|cause| Error::file(path, format!("cannot write {:.1} MB: {cause}", bytes as f64 / 1e6)))
}

fn allocate(file: &File, start: u64, bytes: u64) -> io::Result<()> {
    use rustix::io::Errno;
    match rustix::io::retry_on_intr(|| rustix::fs::fallocate(file, rustix::fs::FallocateFlags::empty(), start, bytes)) {
        // Some cluster file systems cannot reserve space, but can say how much is left.
        Err(Errno::OPNOTSUPP | Errno::NOSYS | Errno::INVAL) => match rustix::fs::fstatvfs(file) {
            Ok(disk) if disk.f_blocks > 0 && disk.f_bavail.saturating_mul(disk.f_frsize) < bytes => {
                Err(Errno::NOSPC.into())
            }
            _ => file.set_len(start + bytes),
        },
        other => Ok(other?),
    }
}

/// Waits until an open file is on the disk, unless its file system has no such call.
pub fn sync_open(file: &File) -> io::Result<()> {
    match file.sync_all() {
        Err(cause) if matches!(cause.raw_os_error(), Some(libc::EINVAL | libc::ENOTSUP | libc::ENOSYS)) => Ok(()),
        other => other,
    }
}

/// Waits until a file is on the disk.
pub fn sync(path: &Path) -> Result<()> {
    File::open(path).and_then(|file| sync_open(&file)).map_err(|cause| cannot_write(path, cause))
}

/// Removes a file, if it is there.
pub fn remove(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
            Err(Error::file(path, format!("cannot remove: {cause}")))
        }
        _ => Ok(()),
    }
}

/// Syncs a file and renames it.
pub fn rename(from: &Path, to: &Path) -> Result<()> {
    sync(from)?;
    fs::rename(from, to).map_err(|cause| cannot_write(to, cause))?;
    // Not every file system can sync a folder.
    let _ = sync(to.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new(".")));
    Ok(())
}

/// Lets `write` make a file under another name, which then replaces `path` whole or not at all.
pub fn replace(path: &Path, write: impl FnOnce(&mut File) -> io::Result<()>) -> Result<()> {
    let draft = with_suffix(path, UNFINISHED);
    let written = File::create(&draft).and_then(|mut file| write(&mut file)).map_err(|cause| cannot_write(path, cause));
    written.and_then(|()| rename(&draft, path)).inspect_err(|_| drop(remove(&draft)))
}

pub fn replace_text(path: &Path, text: &str) -> Result<()> {
    replace(path, |file| file.write_all(text.as_bytes()))
}

/// As [`replace`], for a file that all ranks write. Collective.
pub fn replace_together(comm: Comm, path: &Path, write: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    let draft = with_suffix(path, UNFINISHED);
    let result = write(&draft).and_then(|()| comm.on_root(|| rename(&draft, path)));
    if result.is_err() && comm.is_root() {
        let _ = remove(&draft);
    }
    result.map(drop)
}
