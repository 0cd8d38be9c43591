//! Asks for memory ahead of a kernel. The processor's own prefetcher starts afresh on each page, which is every few slices.

/// Fetches as many bytes as `item` has, from `ahead` bytes further along its array.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
pub fn prefetch<T: ?Sized>(item: &T, ahead: usize) {
    #[cfg(target_arch = "x86_64")]
    for line in (0..size_of_val(item)).step_by(64) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: a prefetch reads nothing, and ignores an invalid address.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(item).cast::<i8>().wrapping_add(ahead + line)) };
    }
}
