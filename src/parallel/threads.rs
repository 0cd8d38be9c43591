//! Each rank's rayon pool.

use rayon::prelude::*;

use super::{Comm, deferring_sigterm};

/// The cores that a rank may run on, as a bit mask.
type CoreMask = [u64; 16];

#[cfg(target_os = "linux")]
fn allowed_cores() -> CoreMask {
    let mut mask = CoreMask::default();
    if let Ok(set) = rustix::thread::sched_getaffinity(None) {
        (0..1024).filter(|&core| set.is_set(core)).for_each(|core| mask[core / 64] |= 1 << (core % 64));
    }
    mask
}

#[cfg(not(target_os = "linux"))]
fn allowed_cores() -> CoreMask {
    [u64::MAX; 16]
}

/// Starts the rayon pool, and returns its size. Collective. The first call fixes the size for the process.
///
/// By default a rank gets its share of the cores that it may run on, among the ranks that may run on them too.
pub fn start_threads(comm: Comm, requested: Option<usize>) -> usize {
    let mine = allowed_cores();
    let overlaps = |other: &&CoreMask| mine.iter().zip(*other).any(|(a, b)| a & b != 0);
    let sharers = comm.gather_on_node(mine).iter().filter(overlaps).count().max(1);
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let threads = requested.unwrap_or(cores / sharers).max(1);
    if threads > cores {
        comm.warn(format!("{threads} threads share {cores} core(s); under mpirun, try --bind-to none"));
    }
    // The main thread joins the pool, so that a parallel loop on one thread hands nothing over.
    // The only error is a pool that already exists, which then stays.
    let _ =
        deferring_sigterm(|| rayon::ThreadPoolBuilder::new().num_threads(threads).use_current_thread().build_global());
    rayon::current_num_threads()
}

/// Runs `work` on threads over parts of `values`, each with its first index.
pub fn in_chunks(values: &mut [f64], work: impl Fn(usize, &mut [f64]) + Sync) {
    const CHUNK: usize = 1 << 15;
    values.par_chunks_mut(CHUNK).enumerate().for_each(|(chunk, values)| work(chunk * CHUNK, values));
}
