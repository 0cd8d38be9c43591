//! What holds for a whole process. The program decides that for itself, and the library leaves it to its caller.

mod allocator;
// That MUMPS is a shared library, so there is a shared BLAS to hand on to.
#[cfg(all(single_mumps, target_os = "linux", target_env = "gnu", target_endian = "little"))]
mod blas;

#[global_allocator]
static ALLOCATOR: allocator::Staggered = allocator::Staggered;

/// A threaded BLAS starts its workers as it is loaded, and they must not take SIGTERM: see `parallel/sigterm.rs`.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[used]
#[unsafe(link_section = ".preinit_array")]
static BEFORE_LIBRARIES: extern "C" fn() = keelflow::cli::hold_sigterm;
