//! One instance of the MUMPS library, and the calls to it.

use std::ffi::CStr;

use crate::parallel::Comm;

#[allow(non_camel_case_types, non_snake_case, non_upper_case_globals, dead_code, clippy::all)]
pub mod sys {
    include!(concat!(env!("OUT_DIR"), "/mumps.rs"));
}

#[derive(Clone, Copy)]
pub enum Job {
    Start = -1,
    End = -2,
    Analyse = 1,
    Factorise = 2,
    Solve = 3,
}

/// MUMPS gives a large count negated, in millions.
pub fn in_units(count: sys::Index) -> usize {
    count.unsigned_abs() as usize * if count < 0 { 1_000_000 } else { 1 }
}

/// The structure that MUMPS works on. A library of another version than the header may take it for a longer one.
#[repr(C)]
struct Padded {
    fields: sys::SMUMPS_STRUC_C,
    spare: [u8; 1 << 16],
}

/// A silent instance for unsymmetric matrices. Making, running and dropping it are collective.
pub struct Instance {
    comm: Comm,
    raw: Box<Padded>,
}

impl Instance {
    pub fn new(comm: Comm) -> Option<Self> {
        // SAFETY: the structure holds only numbers and pointers, for which zero is valid.
        let mut raw: Box<Padded> = Box::new(unsafe { std::mem::zeroed() });
        (raw.fields.job, raw.fields.comm_fortran, raw.fields.par) =
            (Job::Start as sys::Index, comm.fortran_handle() as sys::Index, 1);
        // SAFETY: this job reads only those fields, which come first in every version.
        unsafe { sys::smumps_c((&raw mut *raw).cast()) };
        let loaded = CStr::from_bytes_until_nul(bytemuck::cast_slice(&raw.fields.version_number));
        if comm.any(loaded.map(|loaded| loaded.to_bytes().trim_ascii()) != Ok(sys::MUMPS_VERSION.to_bytes())) {
            let built = sys::MUMPS_VERSION.to_string_lossy();
            comm.warn(format!("libsmumps is not the version {built} of this build, so LU keeps to double precision"));
            return None;
        }
        raw.fields.icntl[..4].fill(0);
        (!comm.any(raw.fields.info[0] < 0)).then(|| Self { comm, raw })
    }

    pub fn fields(&mut self) -> &mut sys::SMUMPS_STRUC_C {
        &mut self.raw.fields
    }

    /// Sets ICNTL(k), numbered as in the manual.
    pub fn control(&mut self, k: usize, value: sys::Index) {
        self.raw.fields.icntl[k - 1] = value;
    }

    /// INFO(k) of this rank.
    pub fn count(&self, k: usize) -> usize {
        in_units(self.raw.fields.info[k - 1])
    }

    /// Runs a job, and returns whether it succeeded on all ranks.
    ///
    /// # Safety
    /// The arrays that the job uses are set in `fields`, with the lengths stated there.
    pub unsafe fn run(&mut self, job: Job) -> bool {
        self.raw.fields.job = job as sys::Index;
        // SAFETY: by this function's contract.
        unsafe { call_without_subnormals(self.fields()) };
        !self.comm.any(self.raw.fields.info[0] < 0)
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        if !mpi::environment::is_finalized() {
            self.raw.fields.job = Job::End as sys::Index;
            // SAFETY: this job frees what MUMPS allocated, and reads none of our arrays.
            unsafe { sys::smumps_c(self.fields()) };
        }
    }
}

/// Fill decays with distance until it is subnormal, and x86 computes with such numbers a hundred times more slowly. So
/// they count as zero during the call. The compiler assumes the default mode and may move arithmetic across a change of it, hence
/// the one block of assembly. A BLAS kernel in Rust that MUMPS calls back is outside that assumption, so it may compute with
/// such numbers, but must never index memory by the result.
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
