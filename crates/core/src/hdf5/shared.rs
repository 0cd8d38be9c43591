//! A file that all ranks have open through MPI-IO.

use std::ops::Range;
use std::path::Path;

use hdf5_sys::h5p::{H5FD_mpio_xfer_t, H5P_CLS_DATASET_XFER, H5Pset_dxpl_mpio};

use super::file::{File, Mode};
use super::library::{Attempt, Handle, Number, check, enter};
use super::mpi_io;
use super::rows::Rows;
use crate::parallel::Comm;
use crate::{Error, Result};

/// The bytes that a rank moves in one call. ROMIO crashes beyond 2 GiB.
const LARGEST_PIECE: usize = 1 << 29;

/// Every call is collective, and so is dropping it. Errors are agreed before each collective call of HDF5, so all
/// ranks make that call or none does.
pub struct Shared<'a> {
    comm: Comm,
    path: &'a Path,
    file: File,
    collective: Handle,
}

fn collective_transfer() -> Attempt<Handle> {
    let list = Handle::list(H5P_CLS_DATASET_XFER)?;
    // SAFETY: the list is open.
    check(unsafe { H5Pset_dxpl_mpio(list.0, H5FD_mpio_xfer_t::H5FD_MPIO_COLLECTIVE) }).map(|_| list)
}

impl<'a> Shared<'a> {
    /// Opens a file to read it.
    pub fn open(comm: Comm, path: &'a Path) -> Result<Self> {
        Self::open_as(comm, path, Mode::Read)
    }

    /// Lets `work` write into the datasets of a file, and waits until the data are on the disk.
    pub fn fill(comm: Comm, path: &'a Path, work: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        let shared = Self::open_as(comm, path, Mode::Write)?;
        work(&shared)?;
        let _lock = enter();
        shared.agree(shared.file.flush())?;
        comm.agree(shared.file.close().map_err(|cause| Error::file(path, cause)))
    }

    fn open_as(comm: Comm, path: &'a Path, mode: Mode) -> Result<Self> {
        // MPI-IO can hang if only some ranks fail to open a file.
        let seen = std::fs::File::options().read(true).write(mode != Mode::Read).open(path);
        let unseen = |cause| Error::file(path, format!("rank {} cannot open the file: {cause}", comm.rank()));
        comm.agree(seen.map(drop).map_err(unseen))?;
        let _lock = enter();
        let opened = mpi_io::open(comm, path, mode).and_then(|file| Ok((file, collective_transfer()?)));
        // Closing is collective too, so a file that another rank failed to open must stay open.
        let opened = opened.map(std::mem::ManuallyDrop::new).map_err(|cause| Error::file(path, cause));
        let (file, collective) = std::mem::ManuallyDrop::into_inner(comm.agree(opened)?);
        Ok(Self { comm, path, file, collective })
    }

    fn agree<T>(&self, result: Attempt<T>) -> Result<T> {
        self.comm.agree(result.map_err(|cause| Error::file(self.path, cause)))
    }

    /// Lets `transfer` move `length` numbers of `size` bytes from row `first` piece by piece, each with its range among them. A rank
    /// that has run out of numbers gets empty pieces.
    fn in_pieces(
        &self,
        name: &str,
        first: u64,
        [length, size]: [usize; 2],
        transfer: &mut dyn FnMut(Rows, Range<usize>) -> Attempt<()>,
    ) -> Result<()> {
        let _lock = enter();
        let width = self.agree(Rows::select(&self.file, name, first, length))?.width;
        let piece = (LARGEST_PIECE / size).next_multiple_of(width);
        let [pieces] = self.comm.max([length.div_ceil(piece) as u64]);
        (0..pieces as usize).try_for_each(|index| {
            let range = length.min(index * piece)..length.min((index + 1) * piece);
            let rows = self.agree(Rows::select(&self.file, name, first + (range.start / width) as u64, range.len()))?;
            self.agree(transfer(rows, range))
        })
    }

    /// Writes this rank's rows, from row `first`.
    pub fn write<T: Number>(&self, name: &str, first: u64, values: &[T]) -> Result<()> {
        self.in_pieces(name, first, [values.len(), size_of::<T>()], &mut |rows, range| {
            rows.write(self.collective.0, &values[range])
        })
    }

    /// Reads `length` numbers, from row `first`.
    pub fn read<T: Number>(&self, name: &str, first: u64, length: usize) -> Result<Vec<T>> {
        let mut values = Vec::new();
        self.in_pieces(name, first, [length, size_of::<T>()], &mut |rows, range| {
            // Only now is the length known to fit the dataset.
            if values.is_empty() {
                values = vec![T::zeroed(); length];
            }
            rows.read(self.collective.0, &mut values[range])
        })?;
        Ok(values)
    }
}
