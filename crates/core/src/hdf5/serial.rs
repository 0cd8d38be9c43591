//! A file that one rank has open, to lay it out or to read small things.

use std::path::Path;

use ::hdf5::dataset::{AllocTime, FillTime};
use ::hdf5::file::LibraryVersion;
use ::hdf5::types::FixedAscii;
use ::hdf5::{DatasetBuilderEmpty, Extent, File, H5Type};
use hdf5_sys::h5p::H5P_DEFAULT;

use super::disk::{cannot_write, reserve};
use super::rows::{Number, Rows};
use crate::{Error, Result};

/// More than the metadata that one edit adds.
const METADATA_BYTES: u64 = 128 << 10;

/// Nothing here is collective. A dataset's `width` is `None` for one dimension.
pub struct Serial<'a> {
    file: File,
    path: &'a Path,
}

impl<'a> Serial<'a> {
    /// Makes a new file, with room for `bytes` of data.
    pub fn create(path: &'a Path, bytes: u64, work: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        // The system names a fault more clearly than HDF5 does.
        std::fs::File::create(path).map_err(|cause| cannot_write(path, cause))?;
        reserve(path, METADATA_BYTES)?;
        // The superblock of 1.8 has a checksum, but not yet the flag that bars readers after a writer was killed.
        let mut options = File::with_options();
        options.fapl().libver_bounds(LibraryVersion::V18, LibraryVersion::V110);
        options.create(path).and_then(File::close).map_err(|cause| cannot_write(path, cause))?;
        Self::edit(path, bytes, work)
    }

    /// Changes a file, whose data may grow by `bytes`.
    pub fn edit(path: &'a Path, bytes: u64, work: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        reserve(path, bytes + METADATA_BYTES)?;
        // From 1.10 on, a growing dataset has an index that never moves an old entry, as a B-tree's split does.
        let mut options = File::with_options();
        options.fapl().libver_bounds(LibraryVersion::V110, LibraryVersion::V110);
        let serial = Self { file: options.open_rw(path).map_err(|cause| cannot_write(path, cause))?, path };
        work(&serial)?;
        serial.file.close().map_err(|cause| cannot_write(path, cause))
    }

    /// Opens a file to read it.
    pub fn open(path: &'a Path) -> Result<Self> {
        std::fs::File::open(path).map_err(|cause| Error::file(path, cause))?;
        Ok(Self { file: File::open(path).map_err(|cause| Error::file(path, cause))?, path })
    }

    fn attempt<T>(&self, work: impl FnOnce(&File) -> ::hdf5::Result<T>) -> Result<T> {
        work(&self.file).map_err(|cause| Error::file(self.path, cause))
    }

    pub fn add_group(&self, name: &str) -> Result<()> {
        self.attempt(|file| file.create_group(name).map(drop))
    }

    /// Space is allotted at once and left unwritten, so that filling it changes no metadata.
    fn builder<T: Number>(&self) -> DatasetBuilderEmpty {
        self.file
            .new_dataset::<T>()
            .alloc_time(Some(AllocTime::Early))
            .fill_time(FillTime::Never)
            .obj_track_times(false)
    }

    pub fn add_fixed<T: Number>(&self, name: &str, rows: u64, width: Option<usize>) -> Result<()> {
        let shape: Vec<usize> = [rows as usize].into_iter().chain(width).collect();
        self.attempt(|_| self.builder::<T>().shape(shape).create(name).map(drop))
    }

    /// Adds a dataset without rows, which takes space `chunk` rows at a time.
    pub fn add_growing<T: Number>(&self, name: &str, chunk: u64, width: Option<usize>) -> Result<()> {
        let shape: Vec<Extent> = [Extent::resizable(0)].into_iter().chain(width.map(Extent::fixed)).collect();
        let chunk: Vec<usize> = [chunk as usize].into_iter().chain(width).collect();
        self.attempt(|_| self.builder::<T>().chunk(chunk).shape(shape).create(name).map(drop))
    }

    pub fn add_list<T: Number>(&self, name: &str, values: &[T]) -> Result<()> {
        self.add_fixed::<T>(name, values.len() as u64, None)?;
        self.write(name, 0, values)
    }

    pub fn shape(&self, name: &str) -> Result<Vec<usize>> {
        self.attempt(|file| file.dataset(name)?.get_shape())
    }

    pub fn rows(&self, name: &str) -> Result<usize> {
        Ok(self.shape(name)?.first().copied().unwrap_or(0))
    }

    /// The names in a group.
    pub fn members(&self, group: &str) -> Result<Vec<String>> {
        self.attempt(|file| file.group(group)?.member_names())
    }

    pub fn resize(&self, name: &str, rows: u64) -> Result<()> {
        let shape: Vec<usize> = [rows as usize].into_iter().chain(self.shape(name)?.into_iter().skip(1)).collect();
        self.attempt(|file| file.dataset(name)?.resize(shape))
    }

    pub fn write<T: Number>(&self, name: &str, first: u64, values: &[T]) -> Result<()> {
        self.attempt(|file| Rows::select(file, name, first, values.len())?.write(H5P_DEFAULT, values))
    }

    /// All of a small dataset.
    pub fn list<T: Number>(&self, name: &str) -> Result<Vec<T>> {
        self.attempt(|file| file.dataset(name)?.read_raw())
    }

    /// The first `length` numbers of a dataset.
    pub fn first<T: Number>(&self, name: &str, length: usize) -> Result<Vec<T>> {
        self.read(name, 0, length)
    }

    /// Reads `length` numbers, from row `first`.
    pub fn read<T: Number>(&self, name: &str, first: u64, length: usize) -> Result<Vec<T>> {
        self.attempt(|file| {
            let (rows, mut values) = (Rows::select(file, name, first, length)?, vec![T::zeroed(); length]);
            rows.read(H5P_DEFAULT, &mut values).map(|()| values)
        })
    }

    pub fn set_attribute<T: H5Type>(&self, group: &str, name: &str, value: T) -> Result<()> {
        self.attempt(|file| {
            let group = file.group(group)?;
            group.attr(name).or_else(|_| group.new_attr::<T>().create(name))?.write_scalar(&value)
        })
    }

    pub fn add_list_attribute<T: Number>(&self, group: &str, name: &str, values: &[T]) -> Result<()> {
        self.attempt(|file| file.group(group)?.new_attr::<T>().shape(values.len()).create(name)?.write_raw(values))
    }

    /// Stores exactly `N` bytes, without a terminator.
    pub fn set_text_attribute<const N: usize>(&self, group: &str, name: &str, text: &[u8; N]) -> Result<()> {
        let text = FixedAscii::<N>::from_ascii(text).map_err(|cause| Error::file(self.path, cause))?;
        self.set_attribute(group, name, text)
    }

    pub fn attribute<T: Number>(&self, group: &str, name: &str) -> Result<T> {
        self.attempt(|file| file.group(group)?.attr(name)?.read_scalar())
    }
}
