//! Moves consecutive rows of a dataset of one or two dimensions. All methods need `library::enter`.

use std::ptr::null;

use hdf5_sys::h5d::{H5Dread, H5Dwrite};
use hdf5_sys::h5i::hid_t;
use hdf5_sys::h5s::{H5S_seloper_t, H5Sselect_hyperslab, H5Sselect_none};

use super::file::File;
use super::library::{Attempt, Handle, Number, check};

/// A selection of rows, checked against the dataset's shape.
pub(super) struct Rows {
    dataset: Handle,
    in_file: Handle,
    in_memory: Handle,
    length: usize,
    /// The numbers in a row.
    pub width: usize,
}

impl Rows {
    /// The rows from `first` that hold `length` numbers.
    pub fn select(file: &File, name: &str, first: u64, length: usize) -> Attempt<Self> {
        let [dataset, in_file] = file.dataset(name)?;
        let (shape, numbers) = (in_file.shape()?, length as u64);
        let (rows, width) = match shape[..] {
            [rows] => (rows, 1),
            [rows, width] => (rows, width),
            _ => (0, 0),
        };
        if width == 0 || !numbers.is_multiple_of(width) || first.saturating_add(numbers / width) > rows {
            return Err(format!("the dataset {name} has the wrong shape, {shape:?}"));
        }
        let (start, count) = ([first, 0], [numbers / width, width]);
        // With the same shape on both sides, HDF5 maps whole chunks and not single numbers.
        let in_memory = Handle::space(&[count[0].max(1), width][..shape.len()], None)?;
        // SAFETY: both spaces are open, and have at most the two dimensions of `start` and `count`.
        unsafe {
            if length == 0 {
                check(H5Sselect_none(in_file.0))?;
                check(H5Sselect_none(in_memory.0))?;
            } else {
                let set = H5S_seloper_t::H5S_SELECT_SET;
                check(H5Sselect_hyperslab(in_file.0, set, start.as_ptr(), null(), count.as_ptr(), null()))?;
            }
        }
        Ok(Self { dataset, in_file, in_memory, length, width: width as usize })
    }

    fn ids(&self, length: usize) -> [hid_t; 3] {
        assert_eq!(length, self.length);
        [self.dataset.0, self.in_memory.0, self.in_file.0]
    }

    pub fn write<T: Number>(&self, transfer: hid_t, values: &[T]) -> Attempt<()> {
        let [dataset, in_memory, in_file] = self.ids(values.len());
        // SAFETY: the selection in memory is `values.len()` numbers of type `T`.
        check(unsafe { H5Dwrite(dataset, *T::datatype(), in_memory, in_file, transfer, values.as_ptr().cast()) })
            .map(drop)
    }

    pub fn read<T: Number>(&self, transfer: hid_t, values: &mut [T]) -> Attempt<()> {
        let [dataset, in_memory, in_file] = self.ids(values.len());
        // SAFETY: as for `write`, and any bytes are a valid `T`.
        check(unsafe { H5Dread(dataset, *T::datatype(), in_memory, in_file, transfer, values.as_mut_ptr().cast()) })
            .map(drop)
    }
}
