//! The calls to METIS.

use std::ffi::c_int;
use std::ptr::null_mut;

use super::deferring_sigterm;
use crate::{Error, Result};

#[allow(non_camel_case_types, non_upper_case_globals, dead_code, clippy::all)]
mod sys {
    include!(concat!(env!("OUT_DIR"), "/metis.rs"));
}

type Index = sys::idx_t;
const OPTIONS: usize = sys::METIS_NOPTIONS as usize;

fn failure(cause: impl Into<String>) -> Error {
    Error::Library { call: "METIS", cause: cause.into() }
}

fn check(status: c_int) -> Result<()> {
    match status {
        sys::METIS_OK => Ok(()),
        sys::METIS_ERROR_MEMORY => Err(failure("it ran out of memory")),
        _ => Err(failure(format!("it returned the status {status}"))),
    }
}

/// The width of an index in the METIS that was loaded. A PETSc with 64-bit indices may bring its own under the same name.
fn loaded_index_bits() -> u32 {
    let mut options = [0i64; OPTIONS];
    // SAFETY: the call sets `OPTIONS` indices of 32 or 64 bits to -1, and the array holds either.
    unsafe { sys::METIS_SetDefaultOptions(options.as_mut_ptr().cast()) };
    if options[OPTIONS - 1] == 0 { 32 } else { 64 }
}

/// A symmetric graph without loops, in indices of the loaded library's width.
pub struct MetisGraph {
    count: Index,
    starts: Vec<Index>,
    items: Vec<Index>,
}

impl MetisGraph {
    pub fn new<'a>(neighbours: impl Iterator<Item = &'a [u32]>) -> Result<Self> {
        let (loaded, built) = (loaded_index_bits(), Index::BITS);
        if loaded != built {
            return Err(failure(format!(
                "the library has {loaded}-bit indices, but keelflow was built with a metis.h for {built} bits; build it \
                 again with that library's headers first in CPATH"
            )));
        }
        let index =
            |count| Index::try_from(count).map_err(|_| failure("the mesh has more edges than its indices can count"));
        let (mut starts, mut items) = (vec![0], Vec::new());
        for row in neighbours {
            items.extend(row.iter().map(|&item| item as Index));
            starts.push(index(items.len())?);
        }
        let count = index(starts.len() - 1)?;
        assert!(items.iter().all(|item| (0..count).contains(item)));
        Ok(Self { count, starts, items })
    }

    /// The part of each vertex, among two or more `parts`. A part may stay empty.
    pub fn partition(mut self, weights: Option<&[u32]>, parts: usize) -> Result<Vec<u32>> {
        let count = self.count as usize;
        assert!(parts > 1 && weights.is_none_or(|weights| weights.len() == count));
        let mut weights: Option<Vec<_>> =
            weights.map(|weights| weights.iter().map(|&weight| weight as Index).collect());
        // Bisection balances better, and the k-way method is faster for many parts.
        let is_few = parts <= 16 || count < 32 * parts;
        let method = if is_few { sys::METIS_PartGraphRecursive } else { sys::METIS_PartGraphKway };
        let (mut options, mut part) = ([-1; OPTIONS], vec![0; count]);
        // SAFETY: the arrays describe a graph of `count` vertices with one weight each, and a null pointer means a default.
        check(deferring_sigterm(|| unsafe {
            method(
                &mut self.count,
                &mut 1,
                self.starts.as_mut_ptr(),
                self.items.as_mut_ptr(),
                weights.as_mut().map_or(null_mut(), |weights| weights.as_mut_ptr()),
                null_mut(),
                null_mut(),
                &mut (parts as Index),
                null_mut(),
                null_mut(),
                options.as_mut_ptr(),
                &mut 0,
                part.as_mut_ptr(),
            )
        }))?;
        Ok(part.into_iter().map(|part| part as u32).collect())
    }

    /// The turn of each vertex in an elimination with little fill. `None` if METIS cannot serve.
    pub fn nested_dissection(mut self) -> Option<Vec<u32>> {
        if self.items.is_empty() {
            return None;
        }
        // Ranks factorise the parts side by side, so these must be within 3% of each other. The default is 20%.
        let mut options = [-1; OPTIONS];
        options[sys::METIS_OPTION_UFACTOR as usize] = 30;
        options[sys::METIS_OPTION_NSEPS as usize] = 3;
        let [mut order, mut turns] = [(); 2].map(|()| vec![0; self.count as usize]);
        // SAFETY: the arrays describe a graph of `count` vertices.
        let status = deferring_sigterm(|| unsafe {
            sys::METIS_NodeND(
                &mut self.count,
                self.starts.as_mut_ptr(),
                self.items.as_mut_ptr(),
                null_mut(),
                options.as_mut_ptr(),
                order.as_mut_ptr(),
                turns.as_mut_ptr(),
            )
        });
        check(status).ok().map(|()| turns.into_iter().map(|turn| turn as u32).collect())
    }
}
