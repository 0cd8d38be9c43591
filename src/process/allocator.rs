//! Starts each large array on a cache line, and on another line of a page than the arrays before it.
//!
//! The system's allocator starts them all 16 bytes into a page. Vector loads then straddle two lines, and the arrays that a
//! kernel reads side by side evict each other from one set of the cache.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering};

const LINE: usize = 64;
const PAGE: usize = 4096;
/// The least size of a large array.
const LARGE: usize = 16 * PAGE;
/// From one array's start to the next one's, within a page. An odd number of lines visits them all.
const STAGGER: usize = 23 * LINE;

pub struct Staggered;

/// The system's block for a large array: room to move its start, and ahead of that start the distance moved.
fn padded(size: usize, align: usize) -> Option<Layout> {
    let is_large = size >= LARGE && align <= LINE;
    is_large.then(|| Layout::from_size_align(size + PAGE + LINE, align_of::<usize>()).ok())?
}

/// Where the next array starts in a block.
fn next_offset(block: *mut u8) -> usize {
    static PLACE: AtomicUsize = AtomicUsize::new(0);
    let earliest = block.addr() + size_of::<usize>();
    size_of::<usize>() + PLACE.fetch_add(STAGGER, Ordering::Relaxed).wrapping_sub(earliest) % PAGE
}

/// # Safety
/// `block` is null or `padded`, and `offset` is from `next_offset`.
unsafe fn array_in(block: *mut u8, offset: usize) -> *mut u8 {
    if block.is_null() {
        return block;
    }
    // SAFETY: the offset leaves room for one aligned word ahead of it, and for the array after it.
    unsafe {
        block.add(offset).cast::<usize>().sub(1).write(offset);
        block.add(offset)
    }
}

/// # Safety
/// `array` is from `array_in`.
unsafe fn offset_of(array: *mut u8) -> usize {
    // SAFETY: `array_in` has written that word.
    unsafe { array.cast::<usize>().sub(1).read() }
}

// SAFETY: a layout alone decides whether its block is padded, so each block goes back to the system as it came. An array
// starts on a line, which meets any alignment that is padded.
unsafe impl GlobalAlloc for Staggered {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let padding = padded(layout.size(), layout.align());
        // SAFETY: neither layout is empty.
        unsafe {
            let block = System.alloc(padding.unwrap_or(layout));
            if padding.is_some() { array_in(block, next_offset(block)) } else { block }
        }
    }

    /// The system's zeros cost no memory until they are written.
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        let padding = padded(layout.size(), layout.align());
        // SAFETY: neither layout is empty.
        unsafe {
            let block = System.alloc_zeroed(padding.unwrap_or(layout));
            if padding.is_some() { array_in(block, next_offset(block)) } else { block }
        }
    }

    unsafe fn dealloc(&self, array: *mut u8, layout: Layout) {
        // SAFETY: the caller has the array from this allocator, with this layout.
        unsafe {
            match padded(layout.size(), layout.align()) {
                Some(padding) => System.dealloc(array.sub(offset_of(array)), padding),
                None => System.dealloc(array, layout),
            }
        }
    }

    unsafe fn realloc(&self, array: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let kept = size.min(layout.size());
        // SAFETY: as for `dealloc`. Both blocks hold `kept` bytes beyond any offset.
        unsafe {
            match [layout.size(), size].map(|size| padded(size, layout.align())) {
                [None, None] => System.realloc(array, layout, size),
                [Some(old), Some(new)] => {
                    let offset = offset_of(array);
                    let block = System.realloc(array.sub(offset), old, new.size());
                    // The system moves a huge block by whole pages, so that nothing needs copying.
                    if block.is_null() || (block.addr() + offset).is_multiple_of(LINE) {
                        return array_in(block, offset);
                    }
                    let aligned = next_offset(block);
                    block.add(offset).copy_to(block.add(aligned), kept);
                    array_in(block, aligned)
                }
                _ => {
                    let new = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                    if !new.is_null() {
                        array.copy_to_nonoverlapping(new, kept);
                        self.dealloc(array, layout);
                    }
                    new
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arrays_keep_their_values_and_start_on_a_line_as_they_grow_and_shrink() {
        let lengths = [100, LARGE / 4, 20_001, 25_003, 31_007, 3_000_000, 17_001, LARGE / 4 - 1, 50_000];
        let mut arrays = [(); 8].map(|()| Vec::<u32>::new());
        for length in lengths {
            for array in &mut arrays {
                array.truncate(length);
                array.reserve_exact(length - array.len());
                array.extend(array.len() as u32..length as u32);
                array.shrink_to_fit();
                assert!(array.iter().copied().eq(0..length as u32));
                assert!(4 * length < LARGE || array.as_ptr().addr().is_multiple_of(LINE));
            }
        }
    }

    #[test]
    fn zeros_are_zero_and_staggered() {
        let arrays = [(); 8].map(|()| vec![0.0_f64; 1 << 18]);
        assert!(arrays.iter().flatten().all(|&value| value == 0.0));
        assert!(arrays.iter().any(|array| array.as_ptr().addr() % PAGE != arrays[0].as_ptr().addr() % PAGE));
    }
}
