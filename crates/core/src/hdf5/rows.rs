//! Moves consecutive rows of a dataset of one or two dimensions.

use std::ptr::null;

use ::hdf5::{Dataset, Dataspace, Datatype, H5Type, h5check};
use bytemuck::Pod;
use hdf5_sys::h5d::{H5Dread, H5Dwrite};
use hdf5_sys::h5i::hid_t;
use hdf5_sys::h5s::{H5S_seloper_t, H5Sselect_hyperslab, H5Sselect_none};

/// What a dataset can hold.
pub trait Number: H5Type + Pod {}

impl<T: H5Type + Pod> Number for T {}

/// A selection of rows, checked against the dataset's shape.
pub(super) struct Rows<T> {
    dataset: Dataset,
    datatype: Datatype,
    in_file: Dataspace,
    in_memory: Dataspace,
    length: usize,
    /// The numbers in a row.
    pub width: usize,
    number: std::marker::PhantomData<T>,
}

impl<T: Number> Rows<T> {
    /// The rows from `first` that hold `length` numbers.
    pub fn select(file: &::hdf5::File, name: &str, first: u64, length: usize) -> ::hdf5::Result<Self> {
        let dataset = file.dataset(name)?;
        let shape = dataset.get_shape()?;
        let (rows, width) = match shape[..] {
            [rows] => (rows, 1),
            [rows, width] => (rows, width),
            _ => (0, 0),
        };
        if width == 0 || !length.is_multiple_of(width) || first.saturating_add((length / width) as u64) > rows as u64 {
            return Err(format!("the dataset {name} has the wrong shape, {shape:?}").into());
        }
        let (start, count) = ([first, 0], [(length / width) as u64, width as u64]);
        // With the same shape on both sides, HDF5 maps whole chunks and not single numbers.
        let in_memory = Dataspace::try_new(&[(length / width).max(1), width][..shape.len()])?;
        let in_file = dataset.space()?;
        // SAFETY: both spaces are open, and have at most the two dimensions of `start` and `count`.
        unsafe {
            if length == 0 {
                h5check(H5Sselect_none(in_file.id()))?;
                h5check(H5Sselect_none(in_memory.id()))?;
            } else {
                let set = H5S_seloper_t::H5S_SELECT_SET;
                h5check(H5Sselect_hyperslab(in_file.id(), set, start.as_ptr(), null(), count.as_ptr(), null()))?;
            }
        }
        Ok(Self {
            dataset,
            datatype: Datatype::from_type::<T>()?,
            in_file,
            in_memory,
            length,
            width,
            number: Default::default(),
        })
    }

    fn ids(&self, length: usize) -> [hid_t; 4] {
        assert_eq!(length, self.length);
        [self.dataset.id(), self.datatype.id(), self.in_memory.id(), self.in_file.id()]
    }

    pub fn write(&self, transfer: hid_t, values: &[T]) -> ::hdf5::Result<()> {
        let [dataset, datatype, in_memory, in_file] = self.ids(values.len());
        // SAFETY: the selection in memory is `values.len()` numbers of type `T`.
        h5check(unsafe { H5Dwrite(dataset, datatype, in_memory, in_file, transfer, values.as_ptr().cast()) }).map(drop)
    }

    pub fn read(&self, transfer: hid_t, values: &mut [T]) -> ::hdf5::Result<()> {
        let [dataset, datatype, in_memory, in_file] = self.ids(values.len());
        // SAFETY: as for `write`, and any bytes are a valid `T`.
        h5check(unsafe { H5Dread(dataset, datatype, in_memory, in_file, transfer, values.as_mut_ptr().cast()) })
            .map(drop)
    }
}
