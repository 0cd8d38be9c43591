//! The calls to METIS that its crate lacks.

use std::ffi::c_int;
use std::ptr::null_mut;

use metis::option::{NSeps, Opt, UFactor};
use metis::{Idx, NOPTIONS};

use super::deferring_sigterm;

/// What METIS returns on success.
const OK: c_int = 1;

unsafe extern "C" {
    fn METIS_SetDefaultOptions(options: *mut Idx) -> c_int;
    fn METIS_NodeND(
        count: *mut Idx,
        starts: *mut Idx,
        items: *mut Idx,
        weights: *mut Idx,
        options: *mut Idx,
        order: *mut Idx,
        turns: *mut Idx,
    ) -> c_int;
}

/// The width of an index in the METIS that was loaded. A PETSc with 64-bit indices may bring its own under the same name.
pub fn metis_index_bits() -> u32 {
    let mut options = [0i64; NOPTIONS];
    // SAFETY: the call sets `NOPTIONS` indices of 32 or 64 bits to -1, and the array holds either.
    unsafe { METIS_SetDefaultOptions(options.as_mut_ptr().cast()) };
    if options[NOPTIONS - 1] == 0 { 32 } else { 64 }
}

/// The turn of each vertex in an elimination with little fill, given the `neighbours` in a symmetric graph without
/// loops. `None` if METIS cannot serve.
pub fn nested_dissection<'a>(neighbours: impl Iterator<Item = &'a [u32]>) -> Option<Vec<u32>> {
    let (mut starts, mut items) = (vec![0], Vec::new());
    for row in neighbours {
        items.extend(row.iter().map(|&item| item as Idx));
        starts.push(Idx::try_from(items.len()).ok()?);
    }
    let count = starts.len() - 1;
    if metis_index_bits() != Idx::BITS || items.is_empty() {
        return None;
    }
    assert!(items.iter().all(|&item| (item as usize) < count));
    // Ranks factorise the parts side by side, so these must be within 3% of each other. The default is 20%.
    let mut options = [-1; NOPTIONS];
    (options[UFactor::INDEX], options[NSeps::INDEX]) = (30, 3);
    let (mut order, mut turns) = (vec![0; count], vec![0; count]);
    // SAFETY: the arrays describe a graph of `count` vertices, in indices of the library's width.
    let status = deferring_sigterm(|| unsafe {
        METIS_NodeND(
            &mut (count as Idx),
            starts.as_mut_ptr(),
            items.as_mut_ptr(),
            null_mut(),
            options.as_mut_ptr(),
            order.as_mut_ptr(),
            turns.as_mut_ptr(),
        )
    });
    (status == OK).then(|| turns.into_iter().map(|turn| turn as u32).collect())
}
