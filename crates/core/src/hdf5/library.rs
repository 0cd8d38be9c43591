//! What every call to the HDF5 library needs: its lock, its errors, and handles that close themselves.

use std::ffi::{CStr, CString, c_char, c_uint, c_void};
use std::ptr::{null, null_mut};
use std::sync::Once;

use hdf5_sys::h5::{H5dont_atexit, H5get_libversion, H5open, herr_t};
use hdf5_sys::h5e::{H5E_DEFAULT, H5E_WALK_DOWNWARD, H5E_error2_t, H5Eset_auto2, H5Ewalk2};
use hdf5_sys::h5i::{H5Idec_ref, hid_t};
use hdf5_sys::h5p::H5Pcreate;
use hdf5_sys::h5s::{H5Screate_simple, H5Sget_simple_extent_dims, H5Sget_simple_extent_ndims};
use hdf5_sys::h5t;

/// The cause of a failure, to which the caller adds the file.
pub type Attempt<T> = Result<T, String>;

/// What a dataset or an attribute can hold.
pub trait Number: bytemuck::Pod {
    /// Where HDF5 keeps the handle of this type, once it has started.
    fn datatype() -> &'static hid_t;
}

macro_rules! numbers {
    ($($number:ty: $datatype:ident),*) => {$(
        impl Number for $number {
            fn datatype() -> &'static hid_t {
                h5t::$datatype
            }
        }
    )*};
}

numbers!(u8: H5T_NATIVE_UINT8, u32: H5T_NATIVE_UINT32, u64: H5T_NATIVE_UINT64, i32: H5T_NATIVE_INT32, i64: H5T_NATIVE_INT64);
numbers!(f32: H5T_NATIVE_FLOAT, f64: H5T_NATIVE_DOUBLE);

/// Starts the library if need be, and keeps other threads out of it while the result lives. A parallel HDF5 has no lock of its own.
#[must_use]
pub fn enter() -> impl Sized {
    static START: Once = Once::new();
    let lock = hdf5_sys::LOCK.lock();
    // SAFETY: these calls take no memory of ours, and the lock is held.
    unsafe {
        // A handler at exit would close files after MPI has ended.
        START.call_once(|| {
            H5dont_atexit();
            H5open();
        });
        // Errors are returned, and not printed. A thread-safe build keeps this setting for each thread.
        H5Eset_auto2(H5E_DEFAULT, None, null_mut());
    }
    lock
}

/// The outermost and the innermost message of the last failure.
fn last_error() -> String {
    unsafe extern "C" fn collect(_: c_uint, frame: *const H5E_error2_t, frames: *mut c_void) -> herr_t {
        // SAFETY: HDF5 lends a frame whose strings are terminated or null, and passes on the list that it was given.
        unsafe {
            let text =
                |text: *const c_char| if text.is_null() { "".into() } else { CStr::from_ptr(text).to_string_lossy() };
            (*frames.cast::<Vec<[String; 2]>>()).push([text((*frame).func_name).into(), text((*frame).desc).into()]);
        }
        0
    }
    let mut frames: Vec<[String; 2]> = Vec::new();
    // SAFETY: the list outlives the walk.
    unsafe { H5Ewalk2(H5E_DEFAULT, H5E_WALK_DOWNWARD, Some(collect), (&raw mut frames).cast()) };
    match &frames[..] {
        [] => "an unknown error of HDF5".into(),
        [[function, what]] => format!("{function}(): {what}"),
        [[function, what], .., [_, cause]] => format!("{function}(): {what}: {cause}"),
    }
}

/// The result of the call just made, unless it is negative.
pub fn check<T: Default + PartialOrd>(status: T) -> Attempt<T> {
    if status < T::default() { Err(last_error()) } else { Ok(status) }
}

pub fn c_string(name: impl AsRef<[u8]>) -> Attempt<CString> {
    CString::new(name.as_ref()).map_err(|_| "a name holds a null character".into())
}

/// A reference to an open file, group, dataset, attribute, dataspace, type or property list. Its methods need `enter`.
pub struct Handle(pub hid_t);

impl Handle {
    /// Takes over what the call just made has opened.
    pub fn new(id: hid_t) -> Attempt<Self> {
        check(id).map(Self)
    }

    /// A property list with the defaults of its class.
    pub fn list(class: &hid_t) -> Attempt<Self> {
        // SAFETY: HDF5 checks the handle.
        Self::new(unsafe { H5Pcreate(*class) })
    }

    /// A dataspace of this shape, which may grow to `largest`. An empty shape is a scalar.
    pub fn space(shape: &[u64], largest: Option<&[u64]>) -> Attempt<Self> {
        let largest = largest.map_or(null(), |largest| largest[..shape.len()].as_ptr());
        // SAFETY: both arrays have an entry for each dimension.
        Self::new(unsafe { H5Screate_simple(shape.len() as _, shape.as_ptr(), largest) })
    }

    /// That of a dataspace.
    pub fn shape(&self) -> Attempt<Vec<u64>> {
        // SAFETY: the array has an entry for each dimension.
        unsafe {
            let mut shape = vec![0; check(H5Sget_simple_extent_ndims(self.0))? as usize];
            check(H5Sget_simple_extent_dims(self.0, shape.as_mut_ptr(), null_mut())).map(|_| shape)
        }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let _lock = enter();
        // SAFETY: the reference is ours.
        unsafe { H5Idec_ref(self.0) };
    }
}

/// The version of the linked library.
pub fn version() -> String {
    let (_lock, [mut major, mut minor, mut release]) = (enter(), [0; 3]);
    // SAFETY: the call writes one number through each pointer.
    unsafe { H5get_libversion(&mut major, &mut minor, &mut release) };
    format!("{major}.{minor}.{release}")
}
