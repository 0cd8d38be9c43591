//! One instance of the MUMPS library, and the calls to it.

use crate::parallel::Comm;

#[allow(non_camel_case_types, non_snake_case, non_upper_case_globals, dead_code, clippy::all)]
pub mod sys {
    include!(concat!(env!("OUT_DIR"), "/mumps.rs"));
}

/// MUMPS's name for `MPI_COMM_WORLD`.
const WORLD: sys::Index = -987654;

#[derive(Clone, Copy)]
pub enum Job {
    Start = -1,
    End = -2,
    Analyse = 1,
    Factorise = 2,
    Solve = 3,
}

/// A silent instance for unsymmetric matrices. Making, running and dropping it are collective.
pub struct Instance {
    comm: Comm,
    pub raw: Box<sys::SMUMPS_STRUC_C>,
}

impl Instance {
    pub fn new(comm: Comm) -> Option<Self> {
        // SAFETY: the structure holds only numbers and pointers, for which zero is valid.
        let mut instance = Self { comm, raw: Box::new(unsafe { std::mem::zeroed() }) };
        (instance.raw.comm_fortran, instance.raw.par) = (WORLD, 1);
        // SAFETY: this job reads no arrays.
        let started = unsafe { instance.run(Job::Start) };
        (1..=4).for_each(|stream| instance.control(stream, 0));
        started.then_some(instance)
    }

    /// Sets ICNTL(k), numbered as in the manual.
    pub fn control(&mut self, k: usize, value: sys::Index) {
        self.raw.icntl[k - 1] = value;
    }

    /// INFO(k) of this rank. MUMPS gives a large count negated, in millions.
    pub fn count(&self, k: usize) -> usize {
        let count = self.raw.info[k - 1];
        count.unsigned_abs() as usize * if count < 0 { 1_000_000 } else { 1 }
    }

    /// Runs a job, and returns whether it succeeded on all ranks.
    ///
    /// # Safety
    /// The arrays that the job uses are set in `raw`, with the lengths that it states.
    pub unsafe fn run(&mut self, job: Job) -> bool {
        self.raw.job = job as sys::Index;
        // SAFETY: by this function's contract.
        unsafe { call_without_subnormals(&mut *self.raw) };
        !self.comm.any(self.raw.info[0] < 0)
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        if !mpi::environment::is_finalized() {
            self.raw.job = Job::End as sys::Index;
            // SAFETY: this job frees what MUMPS allocated, and reads none of our arrays.
            unsafe { sys::smumps_c(&mut *self.raw) };
        }
    }
}

/// Fill decays with distance until it is subnormal, and x86 computes with such numbers a hundred times more slowly. So
/// they count as zero during the call. Rust code must never run in that mode, hence the one block of assembly.
///
/// # Safety
/// As for `Instance::run`.
#[cfg(all(target_arch = "x86_64", unix))]
unsafe fn call_without_subnormals(raw: *mut sys::SMUMPS_STRUC_C) {
    // SAFETY: the block makes a C call on an aligned stack, and restores the stack and the control register.
    unsafe {
        std::arch::asm!(
            "sub rsp, 16",
            "stmxcsr [rsp]",
            "stmxcsr [rsp + 4]",
            "or dword ptr [rsp + 4], 0x8040",
            "ldmxcsr [rsp + 4]",
            "call {function}",
            "ldmxcsr [rsp]",
            "add rsp, 16",
            function = in(reg) sys::smumps_c as unsafe extern "C" fn(_),
            in("rdi") raw,
            clobber_abi("C"),
        );
    }
}

#[cfg(not(all(target_arch = "x86_64", unix)))]
use sys::smumps_c as call_without_subnormals;
