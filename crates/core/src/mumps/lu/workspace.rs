//! Memory for the factors and the fronts. Left to itself, MUMPS would get new pages in every factorisation.

use std::ptr::null_mut;

/// Pages straight from the system. They cost nothing until they are touched, and go back to it when dropped.
pub struct Workspace {
    pub start: *mut f32,
    bytes: usize,
}

impl Workspace {
    pub fn new(length: usize) -> Option<Self> {
        let (bytes, access) = (length * size_of::<f32>(), libc::PROT_READ | libc::PROT_WRITE);
        // SAFETY: a new private mapping overlaps nothing, and the advice changes no contents.
        unsafe {
            let start = libc::mmap(null_mut(), bytes, access, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS, -1, 0);
            if start == libc::MAP_FAILED {
                return None;
            }
            #[cfg(all(target_os = "linux", target_env = "gnu"))]
            {
                libc::madvise(start, bytes, libc::MADV_HUGEPAGE);
                // The allocator may still hold the pages of the double-precision factors that these replace.
                libc::malloc_trim(0);
            }
            Some(Self { start: start.cast(), bytes })
        }
    }
}

impl Drop for Workspace {
    fn drop(&mut self) {
        // SAFETY: this is the mapping of `new`, which nothing uses any more.
        unsafe { libc::munmap(self.start.cast(), self.bytes) };
    }
}
