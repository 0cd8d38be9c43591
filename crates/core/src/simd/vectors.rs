//! Operations on whole vectors, on threads.

use std::array::from_fn;

use rayon::prelude::*;

use super::{LANES, Lanes, dispatch, keep_lanes};
use crate::parallel::{OnThreads, join};

/// The entries of a vector that one task takes.
pub(super) const CHUNK: usize = 8192;

/// Sets each entry of `out` to `f` of itself and of the same entries of `inputs`, which may be longer.
pub fn update<const N: usize>(out: &mut [f64], inputs: [&[f64]; N], f: impl Fn(f64, [f64; N]) -> f64 + Sync) {
    out.par_chunks_mut(CHUNK).enumerate().on_threads(|(chunk, out)| {
        dispatch(
            #[inline(always)]
            |_| {
                let inputs = inputs.map(|input| &input[chunk * CHUNK..][..out.len()]);
                let (whole, rest) = out.as_chunks_mut::<LANES>();
                for (i, out) in whole.iter_mut().enumerate() {
                    // Copies, since the compiler cannot tell that `out` is none of the inputs.
                    let (mut values, mut rows) = (*out, [[0.0; LANES]; N]);
                    for k in 0..N {
                        rows[k] = inputs[k].as_chunks().0[i];
                    }
                    for lane in 0..LANES {
                        let mut entries = [0.0; N];
                        for k in 0..N {
                            entries[k] = rows[k][lane];
                        }
                        values[lane] = f(values[lane], entries);
                    }
                    *out = values;
                    keep_lanes();
                }
                for (out, i) in rest.iter_mut().zip(whole.len() * LANES..) {
                    *out = f(*out, from_fn(|k| inputs[k][i]));
                }
            },
        );
    });
}

/// The scalar product over the length of `a`.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    inner(a, &b[..a.len()])
}

/// The dot product of two slices, in partial sums that only their length decides. Long ones use the threads.
pub fn inner(a: &[f64], b: &[f64]) -> f64 {
    if a.len() > 1 << 17 {
        let ((a, a_back), (b, b_back)) = (a.split_at(a.len() / 2), b.split_at(a.len() / 2));
        let (front, back) = join(|| inner(a, b), || inner(a_back, b_back));
        return front + back;
    }
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks(), b.as_chunks());
    let sums = a.iter().zip(b).fold(Lanes::ZERO, |sum, (&a, &b)| sum + Lanes(a) * Lanes(b));
    sums.0.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}
