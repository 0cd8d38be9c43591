//! HDF5 files that all ranks write.
//!
//! Rank 0 alone lays a file out ([`Serial`]), after claiming its space on the disk. All ranks then fill in the
//! datasets ([`Shared`]). So the collective calls change no metadata, and meet no full disk.

pub mod disk;
mod file;
mod header;
mod library;
mod mpi_io;
mod rows;
mod serial;
mod shared;
mod superblock;

pub use header::Format;
pub use library::{Number, version};
pub use serial::Serial;
pub use shared::Shared;
pub use superblock::Superblock;

/// The first bytes of an HDF5 file.
pub const SIGNATURE: &[u8; 8] = b"\x89HDF\r\n\x1a\n";

/// Sets what HDF5 and MPI-IO read from the environment. Call it before MPI or any thread starts.
pub fn prepare_environment() {
    // SAFETY: no other thread runs yet, so none reads the environment.
    unsafe {
        // A viewer's lock must not stop a run. The folder's own lock keeps other writers out.
        std::env::set_var("HDF5_USE_FILE_LOCKING", "FALSE");
        // Open MPI's own MPI-IO takes a named semaphore for each file, which a killed job can leave taken: the next
        // job would hang. So its other one, ROMIO, is preferred where it is built.
        if std::env::var_os("OMPI_MCA_io_ompio_priority").is_none() {
            std::env::set_var("OMPI_MCA_io_ompio_priority", "1");
        }
    }
}
