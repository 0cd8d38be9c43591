//! MPI and threads: collectives, the owned/ghost map, and errors that all ranks agree on.

mod blocks;
mod clock;
mod comm;
mod halo;
mod index_map;
mod metis_guard;
mod threads;

pub use blocks::{BlockOrder, Blocks, number_keys};
pub use clock::{Phase, seconds_in, timed, traffic};
pub use comm::Comm;
pub use halo::Halo;
pub use index_map::{GlobalId, IndexMap};
pub use metis_guard::{keeping_sigterm, metis_index_bits};
pub use threads::{in_chunks, start_threads};
