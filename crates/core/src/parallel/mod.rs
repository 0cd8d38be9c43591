//! MPI and threads: collectives, the owned/ghost map, and errors that all ranks agree on.

mod blocks;
mod clock;
mod comm;
mod diagnostic;
mod halo;
mod index_map;
pub mod interrupt;
mod memory;
mod metis;
mod sigterm;
mod threads;

pub use blocks::{BlockOrder, Blocks, number_keys};
pub use clock::{Phase, seconds_in, timed, traffic};
pub use comm::Comm;
pub use diagnostic::print_diagnostic;
pub use halo::Halo;
pub use index_map::{GlobalId, IndexMap};
pub use memory::{format_bytes, job_limit, node_limit};
pub use metis::MetisGraph;
pub use sigterm::{await_sigterm, block_sigterm, deferring_sigterm};
pub use threads::{OnThreads, in_chunks, join, map_on_threads, start_threads};
