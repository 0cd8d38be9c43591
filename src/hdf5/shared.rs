//! A file that all ranks have open through MPI-IO.

use std::path::Path;

use ::hdf5::{File, OpenMode, PropertyList, h5check};
use hdf5_sys::h5p::{H5FD_mpio_xfer_t, H5P_CLS_DATASET_XFER, H5Pcreate, H5Pset_dxpl_mpio};

use super::mpi_io;
use super::rows::{Number, Rows};
use crate::parallel::Comm;
use crate::{Error, Result};

/// Every call is collective, and so is dropping it. Errors are agreed before each collective call of HDF5, so all
/// ranks make that call or none does.
pub struct Shared<'a> {
    comm: Comm,
    path: &'a Path,
    file: File,
    collective: PropertyList,
}

fn collective_transfer() -> ::hdf5::Result<PropertyList> {
    // SAFETY: HDF5 runs, since a file is open. The wrapper takes over the only reference to the new list.
    unsafe {
        let list: PropertyList = ::hdf5::from_id(h5check(H5Pcreate(*H5P_CLS_DATASET_XFER))?)?;
        h5check(H5Pset_dxpl_mpio(list.id(), H5FD_mpio_xfer_t::H5FD_MPIO_COLLECTIVE))?;
        Ok(list)
    }
}

impl<'a> Shared<'a> {
    /// Opens a file to read it.
    pub fn open(comm: Comm, path: &'a Path) -> Result<Self> {
        Self::open_as(comm, path, OpenMode::Read)
    }

    /// Lets `work` write into the datasets of a file, and waits until the data are on the disk.
    pub fn fill(comm: Comm, path: &'a Path, work: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        let shared = Self::open_as(comm, path, OpenMode::ReadWrite)?;
        work(&shared)?;
        shared.agree(shared.file.flush())?;
        comm.agree(shared.file.close().map_err(|cause| Error::file(path, cause)))
    }

    fn open_as(comm: Comm, path: &'a Path, mode: OpenMode) -> Result<Self> {
        // MPI-IO can hang if only some ranks fail to open a file.
        let seen = std::fs::File::options().read(true).write(mode != OpenMode::Read).open(path);
        let unseen = |cause| Error::file(path, format!("rank {} cannot open the file: {cause}", comm.rank()));
        comm.agree(seen.map(drop).map_err(unseen))?;
        let opened = mpi_io::open(comm, path, mode).and_then(|file| Ok((file, collective_transfer()?)));
        // Closing is collective too, so a file that another rank failed to open must stay open.
        let opened = opened.map(std::mem::ManuallyDrop::new).map_err(|cause| Error::file(path, cause));
        let (file, collective) = std::mem::ManuallyDrop::into_inner(comm.agree(opened)?);
        Ok(Self { comm, path, file, collective })
    }

    fn agree<T>(&self, result: ::hdf5::Result<T>) -> Result<T> {
        self.comm.agree(result.map_err(|cause| Error::file(self.path, cause)))
    }

    /// Writes this rank's rows, from row `first`.
    pub fn write<T: Number>(&self, name: &str, first: u64, values: &[T]) -> Result<()> {
        let rows = self.agree(Rows::select(&self.file, name, first, values.len()))?;
        self.agree(rows.write(self.collective.id(), values))
    }

    /// Reads `length` numbers, from row `first`.
    pub fn read<T: Number>(&self, name: &str, first: u64, length: usize) -> Result<Vec<T>> {
        let rows = self.agree(Rows::select(&self.file, name, first, length))?;
        let mut values = vec![T::zeroed(); length];
        self.agree(rows.read(self.collective.id(), &mut values))?;
        Ok(values)
    }
}
