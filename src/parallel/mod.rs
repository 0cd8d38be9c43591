//! MPI and threads: collectives, the owned/ghost map, and errors that all ranks agree on.

mod blocks;
mod clock;
mod comm;
mod halo;
mod index_map;
mod metis;
mod sigterm;
mod threads;

pub use blocks::{BlockOrder, Blocks, number_keys};
pub use clock::{Phase, seconds_in, timed, traffic};
pub use comm::Comm;
#[cfg(single_mumps)]
pub use comm::starts;
pub use halo::Halo;
pub use index_map::{GlobalId, IndexMap};
pub use metis::{metis_index_bits, nested_dissection};
pub use sigterm::{await_sigterm, block_sigterm, deferring_sigterm};
pub use threads::{in_chunks, start_threads};
