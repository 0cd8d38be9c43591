//! Opens a file through MPI-IO in a way that needs no locks, since many cluster file systems have none.

use std::ffi::{CStr, CString};
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use hdf5_sys::h5p::{H5P_CLS_FILE_ACCESS, H5Pset_fapl_mpio};
use mpi::ffi;

use super::file::{File, Mode};
use super::library::{Attempt, Handle, check};
use crate::parallel::Comm;

/// ROMIO's data sieving locks the file. Each rank's rows are consecutive, so they gain nothing from it.
const NO_SIEVING: [[&CStr; 2]; 2] = [[c"romio_ds_write", c"disable"], [c"romio_ds_read", c"disable"]];
/// Without locks, two NFS clients can overwrite each other's part of a page. So all data pass through one rank.
const ONE_CLIENT: [[&CStr; 2]; 3] =
    [[c"cb_nodes", c"1"], [c"romio_cb_write", c"enable"], [c"romio_cb_read", c"enable"]];

fn is_on_nfs(path: &Path) -> bool {
    const NFS: u64 = 0x6969;
    let Ok(name) = CString::new(path.as_os_str().as_bytes()) else { return false };
    let mut found = MaybeUninit::<libc::statfs>::uninit();
    // SAFETY: the name is terminated, and a call that succeeds has filled in the structure.
    unsafe { libc::statfs(name.as_ptr(), found.as_mut_ptr()) == 0 && found.assume_init().f_type as u64 == NFS }
}

/// It needs `library::enter`. Collective.
pub(super) fn open(comm: Comm, path: &Path, mode: Mode) -> Attempt<File> {
    let is_nfs = comm.any(is_on_nfs(path));
    let (access, mut hints) = (Handle::list(H5P_CLS_FILE_ACCESS)?, MaybeUninit::uninit());
    // SAFETY: MPI runs, and aborts if it cannot make the hints. The strings are terminated, and the list takes a copy.
    unsafe {
        ffi::MPI_Info_create(hints.as_mut_ptr());
        for [key, value] in NO_SIEVING.iter().chain(ONE_CLIENT.iter().filter(|_| is_nfs)) {
            ffi::MPI_Info_set(hints.assume_init(), key.as_ptr(), value.as_ptr());
        }
        let status = check(H5Pset_fapl_mpio(access.0, comm.raw(), hints.assume_init()));
        ffi::MPI_Info_free(hints.as_mut_ptr());
        status?;
    }
    // ROMIO reads what stands before a colon as the name of a driver. Its driver for NFS locks at every access, and
    // the plain one does not. Other implementations take the prefix as a part of the name, and find no such file.
    let as_named = || File::open(path, mode, &access);
    let by_plain_driver = || File::open(Path::new(&format!("ufs:{}", path.display())), mode, &access);
    if is_nfs {
        by_plain_driver().or_else(|_| as_named())
    } else if path.as_os_str().as_bytes().contains(&b':') {
        as_named().or_else(|_| by_plain_driver())
    } else {
        as_named()
    }
}
