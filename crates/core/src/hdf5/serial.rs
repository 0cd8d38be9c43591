//! A file that one rank has open, to lay it out or to read small things.

use std::path::Path;

use bytemuck::{bytes_of, bytes_of_mut, cast_slice};
use hdf5_sys::h5f::H5F_libver_t::{self, H5F_LIBVER_V18, H5F_LIBVER_V110};
use hdf5_sys::h5p::{H5P_CLS_FILE_ACCESS, H5P_DEFAULT, H5Pset_libver_bounds};
use hdf5_sys::h5t::{H5T_C_S1, H5T_STR_NULLPAD, H5Tcopy, H5Tset_size, H5Tset_strpad};

use super::disk::{cannot_write, reserve};
use super::file::{File, Mode};
use super::library::{Attempt, Handle, Number, check, enter};
use super::rows::Rows;
use crate::{Error, Result};

/// More than the metadata that one edit adds.
const METADATA_BYTES: u64 = 128 << 10;

/// Nothing here is collective. A dataset's `width` is `None` for one dimension.
pub struct Serial<'a> {
    file: File,
    path: &'a Path,
}

/// Opens a file whose new objects take formats from the `oldest` version to 1.10.
fn open_to_write(path: &Path, mode: Mode, oldest: H5F_libver_t) -> Attempt<File> {
    let access = Handle::list(H5P_CLS_FILE_ACCESS)?;
    // SAFETY: the list is open.
    check(unsafe { H5Pset_libver_bounds(access.0, oldest, H5F_LIBVER_V110) })?;
    File::open(path, mode, &access)
}

fn shape_of(rows: u64, width: Option<usize>) -> Vec<u64> {
    [rows].into_iter().chain(width.map(|width| width as u64)).collect()
}

impl<'a> Serial<'a> {
    /// Makes a new file, with room for `bytes` of data.
    pub fn create(path: &'a Path, bytes: u64, work: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        // The system names a fault more clearly than HDF5 does.
        std::fs::File::create(path).map_err(|cause| cannot_write(path, cause))?;
        reserve(path, METADATA_BYTES)?;
        let _lock = enter();
        // The superblock of 1.8 has a checksum, but not yet the flag that bars readers after a writer was killed.
        open_to_write(path, Mode::Create, H5F_LIBVER_V18)
            .and_then(File::close)
            .map_err(|cause| cannot_write(path, cause))?;
        Self::edit(path, bytes, work)
    }

    /// Changes a file, whose data may grow by `bytes`.
    pub fn edit(path: &'a Path, bytes: u64, work: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        reserve(path, bytes + METADATA_BYTES)?;
        let _lock = enter();
        // From 1.10 on, a growing dataset has an index that never moves an old entry, as a B-tree's split does.
        let file = open_to_write(path, Mode::Write, H5F_LIBVER_V110).map_err(|cause| cannot_write(path, cause))?;
        let serial = Self { file, path };
        work(&serial)?;
        serial.file.close().map_err(|cause| cannot_write(path, cause))
    }

    /// Opens a file to read it.
    pub fn open(path: &'a Path) -> Result<Self> {
        std::fs::File::open(path).map_err(|cause| Error::file(path, cause))?;
        let _lock = enter();
        let file = Handle::list(H5P_CLS_FILE_ACCESS).and_then(|access| File::open(path, Mode::Read, &access));
        Ok(Self { file: file.map_err(|cause| Error::file(path, cause))?, path })
    }

    fn attempt<T>(&self, work: impl FnOnce(&File) -> Attempt<T>) -> Result<T> {
        let _lock = enter();
        work(&self.file).map_err(|cause| Error::file(self.path, cause))
    }

    pub fn add_group(&self, name: &str) -> Result<()> {
        self.attempt(|file| file.add_group(name))
    }

    pub fn add_fixed<T: Number>(&self, name: &str, rows: u64, width: Option<usize>) -> Result<()> {
        self.attempt(|file| file.add_dataset(name, *T::datatype(), &shape_of(rows, width), None))
    }

    /// Adds a dataset without rows, which takes space `chunk` rows at a time.
    pub fn add_growing<T: Number>(&self, name: &str, chunk: u64, width: Option<usize>) -> Result<()> {
        self.attempt(|file| file.add_dataset(name, *T::datatype(), &shape_of(0, width), Some(chunk)))
    }

    pub fn add_list<T: Number>(&self, name: &str, values: &[T]) -> Result<()> {
        self.add_fixed::<T>(name, values.len() as u64, None)?;
        self.write(name, 0, values)
    }

    pub fn shape(&self, name: &str) -> Result<Vec<usize>> {
        Ok(self.attempt(|file| file.dataset(name)?[1].shape())?.into_iter().map(|length| length as usize).collect())
    }

    pub fn rows(&self, name: &str) -> Result<usize> {
        Ok(self.shape(name)?.first().copied().unwrap_or(0))
    }

    /// The names in a group.
    pub fn members(&self, group: &str) -> Result<Vec<String>> {
        self.attempt(|file| file.members(group))
    }

    pub fn resize(&self, name: &str, rows: u64) -> Result<()> {
        self.attempt(|file| file.resize(name, rows))
    }

    pub fn write<T: Number>(&self, name: &str, first: u64, values: &[T]) -> Result<()> {
        self.attempt(|file| Rows::select(file, name, first, values.len())?.write(H5P_DEFAULT, values))
    }

    /// All of a small dataset.
    pub fn list<T: Number>(&self, name: &str) -> Result<Vec<T>> {
        self.first(name, self.shape(name)?.into_iter().fold(1, usize::saturating_mul))
    }

    /// The first `length` numbers of a dataset.
    pub fn first<T: Number>(&self, name: &str, length: usize) -> Result<Vec<T>> {
        self.read(name, 0, length)
    }

    /// Reads `length` numbers, from row `first`.
    pub fn read<T: Number>(&self, name: &str, first: u64, length: usize) -> Result<Vec<T>> {
        self.attempt(|file| {
            let rows = Rows::select(file, name, first, length)?;
            // A damaged file may claim any length.
            let mut values =
                bytemuck::try_zeroed_vec(length).map_err(|()| format!("the dataset {name} does not fit the memory"))?;
            rows.read(H5P_DEFAULT, &mut values).map(|()| values)
        })
    }

    pub fn set_attribute<T: Number>(&self, group: &str, name: &str, value: T) -> Result<()> {
        self.attempt(|file| file.set_attribute([group, name], *T::datatype(), &[], bytes_of(&value)))
    }

    pub fn add_list_attribute<T: Number>(&self, group: &str, name: &str, values: &[T]) -> Result<()> {
        self.attempt(|file| {
            file.set_attribute([group, name], *T::datatype(), &[values.len() as u64], cast_slice(values))
        })
    }

    /// Stores the bytes without a terminator.
    pub fn set_text_attribute(&self, group: &str, name: &str, text: &[u8]) -> Result<()> {
        self.attempt(|file| {
            // SAFETY: the copy of the type is ours to change.
            let datatype = unsafe {
                let datatype = Handle::new(H5Tcopy(*H5T_C_S1))?;
                check(H5Tset_strpad(datatype.0, H5T_STR_NULLPAD))?;
                check(H5Tset_size(datatype.0, text.len())).map(|_| datatype)?
            };
            file.set_attribute([group, name], datatype.0, &[], text)
        })
    }

    pub fn attribute<T: Number>(&self, group: &str, name: &str) -> Result<T> {
        let mut value = T::zeroed();
        self.attempt(|file| file.read_attribute([group, name], *T::datatype(), bytes_of_mut(&mut value)))
            .map(|()| value)
    }
}
