//! The communicator of a run, and its collectives.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::RangeInclusive;
use std::rc::{Rc, Weak};
use std::time::{Duration, Instant};

use bytemuck::Pod;
use mpi::collective::SystemOperation;
use mpi::datatype::{PartitionMut, UserDatatype, View};
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::clock::communicate;
use super::{deferring_sigterm, print_diagnostic};
use crate::{Error, Result};

/// The tag of `Comm::all_arrive`. Halo exchanges use tag 0.
const ARRIVED: i32 = 1;

/// How long a rank with an error waits for the others, before it takes the error to be its own alone.
const PATIENCE: Duration = Duration::from_secs(5);
/// What a run adds to any patience, since a job that aborts gets no checkpoint.
const RUN_PATIENCE: RangeInclusive<Duration> = Duration::from_secs(60)..=Duration::from_secs(600);

thread_local! {
    static WARNINGS: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
    /// When the run began that has steps to save, for as long as it lasts.
    static RUN_START: RefCell<Weak<Instant>> = const { RefCell::new(Weak::new()) };
}

/// A handle to all ranks of the job. It stays on the thread that started MPI.
///
/// Every method is collective unless it says otherwise. MPI's own failures abort the job.
#[derive(Clone, Copy, Debug)]
pub struct Comm {
    raw: mpi::ffi::MPI_Comm,
    rank: usize,
    size: usize,
    main_thread_only: PhantomData<*const ()>,
}

/// Where each part starts, if parts of these lengths follow each other.
pub fn starts(counts: &[i32]) -> Vec<i32> {
    counts.iter().scan(0, |next, count| Some(std::mem::replace(next, *next + count))).collect()
}

impl Comm {
    /// Starts MPI, which a process can do once. From then on a panic on any thread aborts all ranks.
    pub fn start() -> Result<Self> {
        let (universe, _) = deferring_sigterm(|| mpi::initialize_with_threading(mpi::Threading::Funneled))
            .ok_or_else(|| Error::Failed("MPI was already started in this process".into()))?;
        // Dropping it would finalise, and hang if this rank were unwinding alone.
        std::mem::forget(universe);
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |info| {
            report(info);
            SimpleCommunicator::world().abort(1)
        }));
        Ok(Self::of(&SimpleCommunicator::world()))
    }

    /// A copy of a communicator of the caller's, so that our messages never meet theirs. MPI stays theirs to end.
    pub fn adopt(communicator: &impl Communicator) -> Self {
        Self::of(&*ManuallyDrop::new(communicator.duplicate()))
    }

    fn of(communicator: &impl Communicator) -> Self {
        let (rank, size) = (communicator.rank() as usize, communicator.size() as usize);
        Self { raw: communicator.as_raw(), rank, size, main_thread_only: PhantomData }
    }

    fn is_world(self) -> bool {
        self.raw == SimpleCommunicator::world().as_raw()
    }

    fn mpi(self) -> ManuallyDrop<SimpleCommunicator> {
        ManuallyDrop::new(if self.is_world() {
            SimpleCommunicator::world()
        } else {
            // SAFETY: an adopted communicator lives until `finish`, and this handle never frees it.
            unsafe { SimpleCommunicator::from_raw(self.raw) }
        })
    }

    /// Ends MPI if `start` started it, and else frees the copy. No copy of the handle may be used afterwards.
    pub fn finish(self) {
        if self.is_world() {
            // SAFETY: `start` initialised MPI on this thread and leaked the only other finaliser.
            unsafe { mpi::ffi::MPI_Finalize() };
        } else {
            drop(ManuallyDrop::into_inner(self.mpi()));
        }
    }

    /// Its handle in Fortran, for MUMPS. Not collective.
    #[cfg(single_mumps)]
    pub fn fortran_handle(self) -> mpi::ffi::RSMPI_Fint {
        // SAFETY: the communicator is valid.
        unsafe { mpi::ffi::RSMPI_Comm_c2f(self.raw) }
    }

    /// Ends all ranks at once. Not collective.
    pub fn abort(self, status: u8) -> ! {
        self.mpi().abort(status.into())
    }

    /// Not collective.
    pub fn rank(self) -> usize {
        self.rank
    }

    /// Not collective.
    pub fn size(self) -> usize {
        self.size
    }

    /// Not collective.
    pub fn is_root(self) -> bool {
        self.rank == 0
    }

    /// The raw communicator, for PETSc and HDF5. Not collective.
    pub fn raw(self) -> mpi::ffi::MPI_Comm {
        self.raw
    }

    /// Prints a warning that rank 0 has met and keeps it for `take_warnings`, unless it is waiting there already. Not
    /// collective.
    pub fn warn(self, message: impl std::fmt::Display) {
        if self.is_root() && !WARNINGS.with_borrow(|all| all.contains(&message.to_string())) {
            WARNINGS.with_borrow_mut(|all| all.push(message.to_string()));
            print_diagnostic(format_args!("warning: {message}"));
        }
    }

    /// The warnings since the last call.
    pub fn take_warnings(self) -> Vec<String> {
        self.broadcast_json(&WARNINGS.take()).unwrap_or_default()
    }

    pub fn barrier(self) {
        communicate(|t| t.reductions += 1, || self.mpi().barrier());
    }

    /// Whether every rank reaches this call within `patience`. It uses no collective, so it is safe while
    /// other ranks wait in one; after `false` the job can only abort.
    ///
    /// A run waits longer by a tenth of its age, within `RUN_PATIENCE`: the ranks of a large job lie far apart.
    pub fn all_arrive(self, patience: Duration) -> bool {
        let by_age = |start: Rc<Instant>| (start.elapsed() / 10).clamp(*RUN_PATIENCE.start(), *RUN_PATIENCE.end());
        let extra = RUN_START.with_borrow(Weak::upgrade).map_or(Duration::ZERO, by_age);
        let (ranks, deadline) = (self.mpi(), Instant::now() + patience + extra);
        let hears_from = |rank: usize| loop {
            if let Some((message, _)) = ranks.process_at_rank(rank as i32).immediate_matched_probe_with_tag(ARRIVED) {
                message.matched_receive::<u8>();
                break true;
            }
            if Instant::now() > deadline {
                break false;
            }
            std::thread::sleep(Duration::from_millis(1));
        };
        let tell = |rank: usize| ranks.process_at_rank(rank as i32).send_with_tag(&0u8, ARRIVED);
        if !self.is_root() {
            tell(0);
            return hears_from(0);
        }
        let all = (1..self.size).all(hears_from);
        if all {
            (1..self.size).for_each(tell);
        }
        all
    }

    /// Gives `all_arrive` the patience of a run, until the result is dropped. Not collective.
    pub fn wait_longer(self) -> Rc<Instant> {
        let start = Rc::new(Instant::now());
        RUN_START.set(Rc::downgrade(&start));
        start
    }

    /// Returns an error that all ranks have met. One that this rank has met alone ends the job, since the others wait
    /// in a collective call that it will never make.
    pub fn shared(self, error: Error) -> Error {
        if !self.all_arrive(PATIENCE) {
            print_diagnostic(format_args!("error on rank {}: {error}", self.rank));
            self.abort(error.exit_status());
        }
        error
    }

    fn reduce<T: Equivalence + Copy, const N: usize>(self, values: [T; N], operation: SystemOperation) -> [T; N] {
        let mut result = values;
        communicate(|t| t.reductions += 1, || self.mpi().all_reduce_into(&values[..], &mut result[..], operation));
        result
    }

    pub fn sum<T: Equivalence + Copy, const N: usize>(self, values: [T; N]) -> [T; N] {
        self.reduce(values, SystemOperation::sum())
    }

    pub fn max<T: Equivalence + Copy, const N: usize>(self, values: [T; N]) -> [T; N] {
        self.reduce(values, SystemOperation::max())
    }

    pub fn min<T: Equivalence + Copy, const N: usize>(self, values: [T; N]) -> [T; N] {
        self.reduce(values, SystemOperation::min())
    }

    /// Sums a slice whose length is the same on all ranks into `total`.
    pub fn sum_into(self, values: &[f64], total: &mut [f64]) {
        communicate(|t| t.reductions += 1, || self.mpi().all_reduce_into(values, total, SystemOperation::sum()));
    }

    pub fn any(self, flag: bool) -> bool {
        self.max([i32::from(flag)]) == [1]
    }

    /// The sum of `count` over the lower ranks, and over all.
    pub fn offset(self, count: u64) -> (u64, u64) {
        let mut through = 0;
        self.mpi().scan_into(&count, &mut through, SystemOperation::sum());
        (through - count, self.sum([count])[0])
    }

    /// The `values` of rank `root`, on every rank.
    pub fn broadcast<T: Pod>(self, root: usize, mut values: Vec<T>) -> Vec<T> {
        let ranks = self.mpi();
        let root = ranks.process_at_rank(root as i32);
        let mut length = values.len() as u64;
        root.broadcast_into(&mut length);
        values.resize(length as usize, T::zeroed());
        for chunk in bytemuck::cast_slice_mut::<T, u8>(&mut values).chunks_mut(1 << 30) {
            root.broadcast_into(chunk);
        }
        values
    }

    /// The `text` of rank `root`, on every rank.
    pub fn broadcast_text(self, root: usize, text: String) -> String {
        String::from_utf8_lossy(&self.broadcast(root, text.into_bytes())).into_owned()
    }

    /// Rank 0's `value`, on every rank. It fails on all of them for what JSON cannot hold, such as NaN.
    pub fn broadcast_json<T: Serialize + DeserializeOwned>(self, value: &T) -> serde_json::Result<T> {
        serde_json::from_slice(&self.broadcast(0, serde_json::to_vec(value).unwrap_or_default()))
    }

    /// Every rank's `values`, in rank order, on every rank. For short lists only.
    pub fn all_gather<T: Pod>(self, values: &[T]) -> Vec<T> {
        let bytes: &[u8] = bytemuck::cast_slice(values);
        let mut counts = vec![0; self.size];
        self.mpi().all_gather_into(&(bytes.len() as i32), &mut counts[..]);
        let mut all = vec![T::zeroed(); counts.iter().sum::<i32>() as usize / size_of::<T>()];
        let mut parts = PartitionMut::new(bytemuck::cast_slice_mut::<T, u8>(&mut all), &counts[..], starts(&counts));
        self.mpi().all_gather_varcount_into(bytes, &mut parts);
        all
    }

    /// Sends `outgoing[r]` to rank r, and returns what each rank sent here. For set-up: it allocates.
    pub fn exchange<T: Pod>(self, mut outgoing: Vec<Vec<T>>) -> Vec<Vec<T>> {
        let own = std::mem::take(&mut outgoing[self.rank]);
        let lengths: Vec<u64> = outgoing.iter().map(|list| list.len() as u64).collect();
        let mut expected = vec![0u64; self.size];
        self.mpi().all_to_all_into(&lengths[..], &mut expected[..]);
        let mut incoming: Vec<Vec<T>> = expected.iter().map(|&n| vec![T::zeroed(); n as usize]).collect();
        let (ranks, item) = (self.mpi(), UserDatatype::contiguous(size_of::<T>() as i32, &u8::equivalent_datatype()));
        let views = outgoing.iter().enumerate().filter(|(_, list)| !list.is_empty()).map(|(rank, list)| {
            // SAFETY: `item` spans one `T`, which is plain bytes, and the count is the length of the list.
            (rank, unsafe {
                View::with_count_and_datatype(bytemuck::cast_slice::<T, u8>(list), list.len() as i32, &item)
            })
        });
        let views: Vec<_> = views.collect();
        mpi::request::scope(|scope| {
            let sends: Vec<_> = views
                .iter()
                .map(|(rank, view)| ranks.process_at_rank(*rank as i32).immediate_send(scope, view))
                .collect();
            for (rank, list) in incoming.iter_mut().enumerate().filter(|(_, list)| !list.is_empty()) {
                let count = list.len() as i32;
                let bytes = bytemuck::cast_slice_mut::<T, u8>(list);
                // SAFETY: as for the send views; any bytes are a valid `T`.
                let mut view = unsafe { mpi::datatype::MutView::with_count_and_datatype(bytes, count, &item) };
                ranks.process_at_rank(rank as i32).receive_into_with_tag(&mut view, 0);
            }
            sends.into_iter().for_each(|send| send.wait_without_status());
        });
        incoming[self.rank] = own;
        incoming
    }

    /// Makes one rank's error that of all ranks: the lowest failing rank speaks.
    pub fn agree<T>(self, result: Result<T>) -> Result<T> {
        let [speaker] = self.min([if result.is_err() { self.rank } else { self.size } as u64]);
        let speaker = speaker as usize;
        if speaker == self.size {
            return result;
        }
        let (status, message) = result.as_ref().err().map_or((1, String::new()), |e| (e.exit_status(), e.to_string()));
        let (status, message) = (self.broadcast(speaker, vec![status])[0], self.broadcast_text(speaker, message));
        if speaker == self.rank { result } else { Err(Error::Remote { status, message }) }
    }

    /// Runs `work` on rank 0 alone, and agrees on its error. The other ranks get `None`.
    pub fn on_root<T>(self, work: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
        self.agree(self.is_root().then(work).transpose())
    }

    /// The `values` of the ranks that share this rank's memory, in rank order.
    pub fn gather_on_node<T: Pod>(self, value: T) -> Vec<T> {
        let node = self.mpi().split_shared(self.rank as i32);
        let mut all = vec![T::zeroed(); node.size() as usize];
        node.all_gather_into(bytemuck::bytes_of(&value), bytemuck::cast_slice_mut::<T, u8>(&mut all));
        all
    }
}
