//! The versioned, checksummed JSON header of our own file formats.

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_64;

use super::Serial;
use crate::parallel::Comm;
use crate::{Error, Result};

/// A kind of file. Its root has the attribute `keelflow_NAME_version`.
pub struct Format {
    pub name: &'static str,
    pub version: u32,
}

impl Format {
    fn attribute(&self) -> String {
        format!("keelflow_{}_version", self.name)
    }

    /// Makes a file with the given header and room for `bytes`, whose datasets `lay_out` adds. Collective.
    pub fn create(
        &self,
        comm: Comm,
        path: &Path,
        header: &impl Serialize,
        bytes: u64,
        lay_out: impl FnOnce(&Serial) -> Result<()>,
    ) -> Result<()> {
        let create = || {
            let text = serde_json::to_vec(header).map_err(|cause| Error::file(path, cause))?;
            Serial::create(path, bytes + text.len() as u64, |file| {
                file.set_attribute("/", &self.attribute(), self.version)?;
                file.set_attribute("/", "header_checksum", xxh3_64(&text))?;
                file.add_list("header", &text)?;
                lay_out(file)
            })
        };
        comm.on_root(create).map(drop)
    }

    /// Reads the header. A file of a later version is an input error, and a damaged one a file error. Collective.
    pub fn header<T: DeserializeOwned>(&self, comm: Comm, path: &Path) -> Result<T> {
        let read = || {
            let file = Serial::open(path)?;
            let foreign = |_| Error::file(path, format!("this is not a keelflow {} file", self.name));
            let version: u32 = file.attribute("/", &self.attribute()).map_err(foreign)?;
            if version > self.version {
                let cause = format!("has format version {version}, which needs a later keelflow than this one");
                return Err(Error::input(path.display(), cause));
            }
            let text = file.list::<u8>("header")?;
            if xxh3_64(&text) != file.attribute::<u64>("/", "header_checksum")? {
                return Err(Error::file(path, "its header fails the checksum"));
            }
            Ok(text)
        };
        let text = comm.broadcast(0, comm.on_root(read)?.unwrap_or_default());
        serde_json::from_slice(&text).map_err(|cause| Error::file(path, cause))
    }
}
