//! Each rank's rayon pool, and loops on it.
//!
//! Rayon compiles its whole scheduler anew for each closure that it is given. Loops therefore use `OnThreads`, `join` and
//! `map_on_threads`, which share one copy, in place of rayon's `for_each`, `join` and `collect`.

use std::ffi::{CStr, c_int, c_void};

use rayon::iter::plumbing::{Producer, ProducerCallback};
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

/// For each threaded BLAS, the variable by which a user chooses its threads, and its functions to get and set them.
const BLAS_LIBRARIES: [(&str, [&CStr; 2]); 4] = [
    ("OPENBLAS_NUM_THREADS", [c"openblas_get_num_threads", c"openblas_set_num_threads"]),
    ("OPENBLAS_NUM_THREADS", [c"openblas_get_num_threads64_", c"openblas_set_num_threads64_"]),
    ("MKL_NUM_THREADS", [c"MKL_Get_Max_Threads", c"MKL_Set_Num_Threads"]),
    ("FLEXIBLAS_NUM_THREADS", [c"flexiblas_get_num_threads", c"flexiblas_set_num_threads"]),
];
/// Other libraries, such as Cray's and Arm's, follow OpenMP.
const OPENMP: (&str, [&CStr; 2]) = ("OMP_NUM_THREADS", [c"omp_get_max_threads", c"omp_set_num_threads"]);

/// By default a BLAS starts a thread for each core that it sees, on every rank. It may have read its variable before
/// `main`, so only its own functions can limit it.
fn limit_blas(threads: usize) {
    for (variable, names) in BLAS_LIBRARIES.into_iter().chain([OPENMP]) {
        // SAFETY: the names are terminated. A library that has them declares them as `int get(void)` and `void set(int)`.
        unsafe {
            let [get, set] = names.map(|name| libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()));
            if get.is_null() || set.is_null() || std::env::var_os(variable).is_some_and(|value| !value.is_empty()) {
                continue;
            }
            if std::mem::transmute::<*mut c_void, extern "C" fn() -> c_int>(get)() > threads as c_int {
                std::mem::transmute::<*mut c_void, extern "C" fn(c_int)>(set)(threads as c_int);
            }
        }
    }
}

/// Starts the rayon pool, limits the BLAS to as many threads, and returns their number. Collective. The first call
/// fixes it for the process.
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
    limit_blas(rayon::current_num_threads());
    rayon::current_num_threads()
}

/// Runs `work` on threads over parts of `values`, each with its first index.
pub fn in_chunks(values: &mut [f64], work: impl Fn(usize, &mut [f64]) + Sync) {
    const CHUNK: usize = 1 << 15;
    values.par_chunks_mut(CHUNK).enumerate().on_threads(|(chunk, values)| work(chunk * CHUNK, values));
}

/// Runs two closures, on two threads if one is free.
pub fn join<A: Send, B: Send>(a: impl FnOnce() -> A + Send, b: impl FnOnce() -> B + Send) -> (A, B) {
    let (mut a, mut b) = (Some(a), Some(b));
    let (mut from_a, mut from_b) = (None, None);
    join_erased(&mut || from_a = a.take().map(|a| a()), &mut || from_b = b.take().map(|b| b()));
    from_a.zip(from_b).expect("both closures have run")
}

#[inline(never)]
fn join_erased(a: &mut (dyn FnMut() + Send), b: &mut (dyn FnMut() + Send)) {
    rayon::join(a, b);
}

/// The values of `item` for `0..count`, computed on threads.
pub fn map_on_threads<T: Send>(count: usize, item: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let mut items = Vec::with_capacity(count);
    items.spare_capacity_mut()[..count].par_iter_mut().enumerate().on_threads(|(index, slot)| {
        slot.write(item(index));
    });
    // SAFETY: the loop has written each of the first `count` slots.
    unsafe { items.set_len(count) };
    items
}

/// Ends a chain of rayon's `par_chunks_mut`, `zip`, `enumerate`, `with_min_len` and the like.
pub trait OnThreads: IndexedParallelIterator {
    /// Runs `work` on each item.
    fn on_threads(self, work: impl Fn(Self::Item) + Sync) {
        self.reduce_on_threads((), work, |(), ()| ());
    }

    /// Merges the results of `work` on each item, in an order that only the numbers of items and threads decide.
    fn reduce_on_threads<R: Copy + Send + Sync>(
        self,
        zero: R,
        work: impl Fn(Self::Item) -> R + Sync,
        merge: impl Fn(R, R) -> R + Sync,
    ) -> R {
        let length = self.len();
        self.with_producer(Loop { length, zero, work, merge })
    }
}

impl<I: IndexedParallelIterator> OnThreads for I {}

/// Enough tasks that a thread which falls behind can leave some to the others.
const TASKS_PER_THREAD: usize = 16;

/// The arguments of `reduce_on_threads`, and the number of its items.
struct Loop<R, W, M> {
    length: usize,
    zero: R,
    work: W,
    merge: M,
}

impl<R: Copy + Send + Sync, W: Sync, M: Fn(R, R) -> R + Sync> Loop<R, W, M> {
    /// Halves `length` items until there are as many parts as `tasks`.
    fn divide<P: Producer>(&self, items: P, length: usize, tasks: usize) -> R
    where
        W: Fn(P::Item) -> R,
    {
        let half = length / 2;
        if tasks <= 1 || half < items.min_len().max(1) {
            return items.into_iter().fold(self.zero, |all, item| (self.merge)(all, (self.work)(item)));
        }
        let (front, back) = items.split_at(half);
        let (front, back) =
            join(|| self.divide(front, half, tasks / 2), || self.divide(back, length - half, tasks / 2));
        (self.merge)(front, back)
    }
}

impl<T, R: Copy + Send + Sync, W: Fn(T) -> R + Sync, M: Fn(R, R) -> R + Sync> ProducerCallback<T> for Loop<R, W, M> {
    type Output = R;

    fn callback<P: Producer<Item = T>>(self, items: P) -> R {
        let threads = rayon::current_num_threads();
        self.divide(items, self.length, if threads == 1 { 1 } else { TASKS_PER_THREAD * threads })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loops_visit_each_item_once() {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().expect("threads start");
        for count in [0, 1, 2, 1001] {
            let numbers = pool.install(|| map_on_threads(count, |index| index));
            assert!(numbers.iter().copied().eq(0..count));
            let sum = pool.install(|| numbers.par_iter().reduce_on_threads(0, |&n| n, |a, b| a + b));
            assert_eq!(sum, (0..count).sum::<usize>());
        }
    }
}
