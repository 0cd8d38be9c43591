//! Stands in for the BLAS's matrix routines where one matrix is a single column.
//!
//! MUMPS solves with its factors, and eliminates each pivot, by `gemm` and `trsm`, for which OpenBLAS first copies the
//! operands. A program's own symbols come before those of its libraries, so these stand in between. They also prefetch small
//! blocks of the factors, whose short columns would otherwise miss the cache one after another.
//!
//! They may run with subnormal numbers flushed to zero: see `mumps/lu/instance.rs`.

mod substitution;

use std::ffi::{CStr, c_void};
use std::ops::Range;
use std::slice::{from_raw_parts, from_raw_parts_mut};
use std::sync::LazyLock;

use keelflow_core::simd::{dispatch, prefetch};

use self::substitution::substitute;

/// The address of an integer. Reading its low half suits a BLAS with integers of either width.
type Count = *const i32;
type Flag = *const u8;

static UNIT_STRIDE: i64 = 1;

/// The side of the largest square block that is prefetched. Beyond it, the processor's own prefetcher does as well.
const SMALL_SIDE: usize = 128;

#[inline(always)]
fn prefetch_entries<T>(entries: &[T]) {
    // They may start anywhere within a cache line.
    let skew = entries.as_ptr().addr() % 64;
    if let Some(first) = entries.first() {
        (0..size_of_val(entries) + skew).step_by(64).for_each(|ahead| prefetch(first, ahead));
    }
}

/// Some `rows` of column `j`.
///
/// # Safety
/// They lie within the `matrix`, and nothing writes to them meanwhile.
unsafe fn column<'a, T>(matrix: *const T, stride: i32, j: usize, rows: Range<usize>) -> &'a [T] {
    // SAFETY: by this function's contract.
    unsafe { from_raw_parts(matrix.add(j * stride as usize + rows.start), rows.len()) }
}

/// The routine that the libraries would call without this module.
///
/// # Safety
/// `F` is the type of a pointer to that routine.
unsafe fn routine<F>(name: &str) -> Option<F> {
    let name = CStr::from_bytes_with_nul(name.as_bytes()).ok()?;
    // SAFETY: the name is terminated, and `F` fits by this function's contract.
    unsafe {
        let address: *mut c_void = libc::dlsym(libc::RTLD_NEXT, name.as_ptr());
        (!address.is_null()).then(|| std::mem::transmute_copy(&address))
    }
}

/// The routines of one precision, as the reference BLAS declares them. Fortran appends the length of each flag.
macro_rules! routines {
    ($module:ident, $prefix:literal, $real:ty) => {
        mod $module {
            use super::*;

            type In = *const $real;
            type Out = *mut $real;
            type Gemm = unsafe extern "C" fn(
                Flag,
                Flag,
                Count,
                Count,
                Count,
                In,
                In,
                Count,
                In,
                Count,
                In,
                Out,
                Count,
                usize,
                usize,
            );
            type Gemv = unsafe extern "C" fn(Flag, Count, Count, In, In, Count, In, Count, In, Out, Count, usize);
            type Trsm = unsafe extern "C" fn(
                Flag,
                Flag,
                Flag,
                Flag,
                Count,
                Count,
                In,
                In,
                Count,
                Out,
                Count,
                usize,
                usize,
                usize,
                usize,
            );
            type Trsv = unsafe extern "C" fn(Flag, Flag, Flag, Count, In, Count, Out, Count, usize, usize, usize);

            // SAFETY: each type is that of its routine.
            static PRODUCTS: LazyLock<(Option<Gemm>, Option<Gemv>)> = LazyLock::new(|| unsafe {
                (routine(concat!($prefix, "gemm_\0")), routine(concat!($prefix, "gemv_\0")))
            });
            // SAFETY: each type is that of its routine.
            static SOLVES: LazyLock<(Option<Trsm>, Option<Trsv>)> = LazyLock::new(|| unsafe {
                (routine(concat!($prefix, "trsm_\0")), routine(concat!($prefix, "trsv_\0")))
            });

            /// Adds a multiple of `x` to each of the columns, which come with their factors.
            fn add_multiples<'a>(x: &[$real], columns: impl Iterator<Item = ($real, &'a mut [$real])>) {
                dispatch(
                    #[inline(always)]
                    |_| {
                        for (factor, column) in columns {
                            for (entry, x) in column.iter_mut().zip(x) {
                                *entry += factor * x;
                            }
                        }
                    },
                );
            }

            #[unsafe(export_name = concat!($prefix, "gemm_"))]
            unsafe extern "C" fn gemm(
                trans_a: Flag,
                trans_b: Flag,
                m: Count,
                n: Count,
                k: Count,
                alpha: In,
                a: In,
                lda: Count,
                b: In,
                ldb: Count,
                beta: In,
                c: Out,
                ldc: Count,
            ) {
                let (unit, (gemm, gemv)) = ((&raw const UNIT_STRIDE).cast(), *PRODUCTS);
                // SAFETY: the arguments are valid for `gemm`, and each special case describes the same arrays.
                unsafe {
                    match gemv.filter(|_| *n == 1 && *k > 0 && *trans_b == b'N') {
                        Some(gemv) => {
                            let [rows, columns] = if (*trans_a).eq_ignore_ascii_case(&b'N') { [m, k] } else { [k, m] };
                            if (1..=SMALL_SIDE.pow(2)).contains(&(*m as usize * *k as usize)) {
                                let fetch = |j| prefetch_entries(column(a, *lda, j, 0..*rows as usize));
                                (0..*columns as usize).for_each(fetch);
                            }
                            gemv(trans_a, rows, columns, alpha, a, lda, b, unit, beta, c, unit, 1);
                        }
                        None if *k == 1
                            && *m > 0
                            && [*trans_a, *trans_b] == *b"NN"
                            && *beta == 1.0
                            && *alpha != 0.0 =>
                        {
                            let [rows, columns, ldb, ldc] = [*m, *n, *ldb, *ldc].map(|count| count as usize);
                            let column = |j| (*alpha * *b.add(j * ldb), from_raw_parts_mut(c.add(j * ldc), rows));
                            add_multiples(from_raw_parts(a, rows), (0..columns).map(column));
                        }
                        None => gemm.expect("the caller's BLAS is a shared library")(
                            trans_a, trans_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc, 1, 1,
                        ),
                    }
                }
            }

            #[unsafe(export_name = concat!($prefix, "trsm_"))]
            unsafe extern "C" fn trsm(
                side: Flag,
                uplo: Flag,
                trans: Flag,
                diag: Flag,
                m: Count,
                n: Count,
                alpha: In,
                a: In,
                lda: Count,
                b: Out,
                ldb: Count,
            ) {
                let (unit, (trsm, trsv)) = ((&raw const UNIT_STRIDE).cast(), *SOLVES);
                // SAFETY: as in `gemm`.
                unsafe {
                    match trsv.filter(|_| *n == 1 && *side == b'L' && *alpha == 1.0) {
                        Some(_) if *trans == b'T' && *m > 0 => {
                            let [is_forward, is_unit] = [uplo, diag].map(|flag| (*flag).eq_ignore_ascii_case(&b'U'));
                            let x = from_raw_parts_mut(b, *m as usize);
                            substitute(|j, rows| column(a, *lda, j, rows), is_forward, is_unit, x);
                        }
                        Some(trsv) => trsv(uplo, trans, diag, m, a, lda, b, unit, 1, 1, 1),
                        None => trsm.expect("the caller's BLAS is a shared library")(
                            side, uplo, trans, diag, m, n, alpha, a, lda, b, ldb, 1, 1, 1, 1,
                        ),
                    }
                }
            }

            /// Nothing in the program calls them, so the compiler would drop them.
            #[used]
            static KEPT: (
                unsafe extern "C" fn(Flag, Flag, Count, Count, Count, In, In, Count, In, Count, In, Out, Count),
                unsafe extern "C" fn(Flag, Flag, Flag, Flag, Count, Count, In, In, Count, Out, Count),
            ) = (gemm, trsm);
        }
    };
}

routines!(single, "s", f32);
routines!(double, "d", f64);
