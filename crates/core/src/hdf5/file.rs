//! An open HDF5 file, and the objects in it by their names. All methods need `library::enter`.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr::null_mut;

use hdf5_sys::h5::{H5_INDEX_NAME, H5_ITER_INC};
use hdf5_sys::h5a::{H5Acreate2, H5Aexists, H5Aget_space, H5Aopen, H5Aread, H5Awrite};
use hdf5_sys::h5d::{H5D_ALLOC_TIME_EARLY, H5D_FILL_TIME_NEVER, H5Dcreate2, H5Dget_space, H5Dopen2, H5Dset_extent};
use hdf5_sys::h5f::{
    H5F_ACC_RDONLY, H5F_ACC_RDWR, H5F_ACC_TRUNC, H5F_SCOPE_LOCAL, H5Fclose, H5Fcreate, H5Fflush, H5Fopen,
};
use hdf5_sys::h5g::{H5G_info_t, H5Gcreate2, H5Gget_info, H5Gopen2};
use hdf5_sys::h5i::hid_t;
use hdf5_sys::h5l::H5Lget_name_by_idx;
use hdf5_sys::h5p::{
    H5P_CLS_DATASET_CREATE, H5P_CLS_GROUP_CREATE, H5P_CLS_LINK_CREATE, H5P_DEFAULT, H5Pset_alloc_time, H5Pset_chunk,
    H5Pset_create_intermediate_group, H5Pset_fill_time, H5Pset_obj_track_times,
};
use hdf5_sys::h5s::{H5S_UNLIMITED, H5Sget_simple_extent_npoints};
use hdf5_sys::h5t::H5Tget_size;

use super::library::{Attempt, Handle, c_string, check};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Read,
    Write,
    Create,
}

pub struct File(Handle);

/// The property lists of a new object's link, which makes the groups above it, and of the object, which stores no times.
fn creation_lists(class: &hid_t) -> Attempt<[Handle; 2]> {
    let (link, object) = (Handle::list(H5P_CLS_LINK_CREATE)?, Handle::list(class)?);
    // SAFETY: both lists are open.
    unsafe {
        check(H5Pset_create_intermediate_group(link.0, 1))?;
        check(H5Pset_obj_track_times(object.0, 0))?;
    }
    Ok([link, object])
}

/// Refuses an attribute that is not `bytes` long in the `datatype`.
fn check_length(attribute: &Handle, name: &str, datatype: hid_t, bytes: usize) -> Attempt<()> {
    // SAFETY: HDF5 checks the handles.
    let (count, size) = unsafe {
        let space = Handle::new(H5Aget_space(attribute.0))?;
        (check(H5Sget_simple_extent_npoints(space.0))?, H5Tget_size(datatype))
    };
    let fits = (count as usize).checked_mul(size) == Some(bytes);
    if fits { Ok(()) } else { Err(format!("the attribute {name} has the wrong length, {count}")) }
}

impl File {
    /// With a list of `access` properties.
    pub fn open(path: &Path, mode: Mode, access: &Handle) -> Attempt<Self> {
        let name = c_string(path.as_os_str().as_bytes())?;
        // SAFETY: the name is terminated.
        let id = unsafe {
            match mode {
                Mode::Read => H5Fopen(name.as_ptr(), H5F_ACC_RDONLY, access.0),
                Mode::Write => H5Fopen(name.as_ptr(), H5F_ACC_RDWR, access.0),
                Mode::Create => H5Fcreate(name.as_ptr(), H5F_ACC_TRUNC, H5P_DEFAULT, access.0),
            }
        };
        Handle::new(id).map(Self)
    }

    fn id(&self) -> hid_t {
        self.0.0
    }

    pub fn flush(&self) -> Attempt<()> {
        // SAFETY: the file is open.
        check(unsafe { H5Fflush(self.id(), H5F_SCOPE_LOCAL) }).map(drop)
    }

    /// Unlike dropping it, this reports a failed write.
    pub fn close(self) -> Attempt<()> {
        // SAFETY: the only reference ends here.
        check(unsafe { H5Fclose(std::mem::ManuallyDrop::new(self).id()) }).map(drop)
    }

    fn group(&self, name: &str) -> Attempt<Handle> {
        // SAFETY: the name is terminated.
        Handle::new(unsafe { H5Gopen2(self.id(), c_string(name)?.as_ptr(), H5P_DEFAULT) })
    }

    pub fn add_group(&self, name: &str) -> Attempt<()> {
        let ([link, group], name) = (creation_lists(H5P_CLS_GROUP_CREATE)?, c_string(name)?);
        // SAFETY: the name is terminated.
        Handle::new(unsafe { H5Gcreate2(self.id(), name.as_ptr(), link.0, group.0, H5P_DEFAULT) }).map(drop)
    }

    /// The names in a group, in their alphabetical order.
    pub fn members(&self, group: &str) -> Attempt<Vec<String>> {
        let (group, mut info) = (self.group(group)?, H5G_info_t::default());
        // SAFETY: the call fills in the structure.
        check(unsafe { H5Gget_info(group.0, &mut info) })?;
        let member = |index| {
            // SAFETY: the buffer is null or has the stated length, which includes the terminator.
            let get = |buffer, length| unsafe {
                check(H5Lget_name_by_idx(
                    group.0,
                    c".".as_ptr(),
                    H5_INDEX_NAME,
                    H5_ITER_INC,
                    index,
                    buffer,
                    length,
                    H5P_DEFAULT,
                ))
            };
            let length = get(null_mut(), 0)? as usize;
            let mut name = vec![0u8; length + 1];
            get(name.as_mut_ptr().cast(), length + 1)?;
            Ok(String::from_utf8_lossy(&name[..length]).into_owned())
        };
        (0..info.nlinks).map(member).collect()
    }

    /// A dataset and its dataspace.
    pub fn dataset(&self, name: &str) -> Attempt<[Handle; 2]> {
        // SAFETY: the name is terminated.
        unsafe {
            let dataset = Handle::new(H5Dopen2(self.id(), c_string(name)?.as_ptr(), H5P_DEFAULT))?;
            Handle::new(H5Dget_space(dataset.0)).map(|space| [dataset, space])
        }
    }

    /// With the rows of a `chunk`, the dataset can grow. Space is allotted at once and left unwritten, so that filling it
    /// changes no metadata.
    pub fn add_dataset(&self, name: &str, datatype: hid_t, shape: &[u64], chunk: Option<u64>) -> Attempt<()> {
        let ([link, dataset], name) = (creation_lists(H5P_CLS_DATASET_CREATE)?, c_string(name)?);
        let with_rows = |rows: u64| [&[rows], &shape[1..]].concat();
        let space = Handle::space(shape, chunk.map(|_| with_rows(H5S_UNLIMITED)).as_deref())?;
        // SAFETY: the name is terminated, and a chunk has an entry for each dimension.
        unsafe {
            check(H5Pset_alloc_time(dataset.0, H5D_ALLOC_TIME_EARLY))?;
            check(H5Pset_fill_time(dataset.0, H5D_FILL_TIME_NEVER))?;
            if let Some(rows) = chunk {
                check(H5Pset_chunk(dataset.0, shape.len() as _, with_rows(rows).as_ptr()))?;
            }
            Handle::new(H5Dcreate2(self.id(), name.as_ptr(), datatype, space.0, link.0, dataset.0, H5P_DEFAULT))
                .map(drop)
        }
    }

    pub fn resize(&self, name: &str, rows: u64) -> Attempt<()> {
        let [dataset, space] = self.dataset(name)?;
        let shape: Vec<u64> = [rows].into_iter().chain(space.shape()?.into_iter().skip(1)).collect();
        // SAFETY: the array has an entry for each dimension.
        check(unsafe { H5Dset_extent(dataset.0, shape.as_ptr()) }).map(drop)
    }

    /// Writes an attribute of a group. A new one gets this `shape`.
    pub fn set_attribute(&self, [group, name]: [&str; 2], datatype: hid_t, shape: &[u64], bytes: &[u8]) -> Attempt<()> {
        let (group, c_name, space) = (self.group(group)?, c_string(name)?, Handle::space(shape, None)?);
        // SAFETY: the name is terminated, and the bytes are as many as the attribute takes.
        unsafe {
            let attribute = Handle::new(match check(H5Aexists(group.0, c_name.as_ptr()))? {
                0 => H5Acreate2(group.0, c_name.as_ptr(), datatype, space.0, H5P_DEFAULT, H5P_DEFAULT),
                _ => H5Aopen(group.0, c_name.as_ptr(), H5P_DEFAULT),
            })?;
            check_length(&attribute, name, datatype, bytes.len())?;
            check(H5Awrite(attribute.0, datatype, bytes.as_ptr().cast())).map(drop)
        }
    }

    pub fn read_attribute(&self, [group, name]: [&str; 2], datatype: hid_t, bytes: &mut [u8]) -> Attempt<()> {
        let (group, c_name) = (self.group(group)?, c_string(name)?);
        // SAFETY: as for `set_attribute`.
        unsafe {
            let attribute = Handle::new(H5Aopen(group.0, c_name.as_ptr(), H5P_DEFAULT))?;
            check_length(&attribute, name, datatype, bytes.len())?;
            check(H5Aread(attribute.0, datatype, bytes.as_mut_ptr().cast())).map(drop)
        }
    }
}
