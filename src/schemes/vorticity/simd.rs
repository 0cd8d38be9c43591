//! Eight numbers at a time. On a box, eight neighbours lie side by side in memory and share their coefficients with
//! most others, so a sweep over the mesh reads little but the fields themselves.

use std::array::from_fn;
use std::collections::HashMap;

use bytemuck::Pod;
use rayon::prelude::*;

use crate::schemes::lanes::{LANES, Lanes, inner};

/// The entries of a vector that one task takes.
pub const CHUNK: usize = 8192;

/// Runs `work`, which must be `#[inline(always)]`, with the widest vector instructions of this processor.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
pub fn widest<R>(work: impl FnOnce() -> R) -> R {
    work()
}

/// Eight places in an array: the first of eight in a row, or a flagged entry of `Indices`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Index(u32);

const SCATTERED: u32 = 1 << 31;

impl Index {
    /// The first of eight places in a row.
    #[inline(always)]
    pub fn start(self) -> Option<usize> {
        (self.0 < SCATTERED).then_some(self.0 as usize)
    }
}

/// The places of each `Index` that are not in a row.
#[derive(Debug, Default)]
pub struct Indices(Vec<[u32; LANES]>);

impl Indices {
    pub fn add(&mut self, places: [u32; LANES]) -> Index {
        if places == from_fn(|k| places[0] + k as u32) {
            return Index(places[0]);
        }
        self.0.push(places);
        Index(SCATTERED | (self.0.len() as u32 - 1))
    }

    #[inline(always)]
    pub fn places(&self, Index(code): Index) -> [u32; LANES] {
        if code < SCATTERED { from_fn(|k| code + k as u32) } else { self.0[(code - SCATTERED) as usize] }
    }

    #[inline(always)]
    pub fn load(&self, values: &[f64], Index(code): Index) -> Lanes {
        let gathered;
        let row = match values.get(code as usize..code as usize + LANES).and_then(<[f64]>::first_chunk) {
            Some(row) => row,
            None => {
                let [a, b, c, d, e, f, g, h] = self.0[(code - SCATTERED) as usize];
                let at = |place: u32| values[place as usize];
                gathered = Lanes([at(a), at(b), at(c), at(d), at(e), at(f), at(g), at(h)]);
                // Without this barrier the compiler merges both arms, and loads a whole row piece by piece too.
                std::hint::black_box(&gathered.0)
            }
        };
        Lanes(*row)
    }
}

/// The stretch of an array that one task adds to. What falls outside is another's, and is dropped.
pub struct Target<'a> {
    pub first: usize,
    pub values: &'a mut [f64],
}

impl Target<'_> {
    #[inline(always)]
    pub fn add(&mut self, indices: &Indices, index: Index, lanes: Lanes) {
        let start = (index.0 as usize).wrapping_sub(self.first);
        if let Some(row) = self.values.get_mut(start..).and_then(<[f64]>::first_chunk_mut) {
            *row = (Lanes(*row) + lanes).0;
        } else {
            self.add_each(&indices.places(index), &lanes);
        }
    }

    #[inline(never)]
    fn add_each(&mut self, places: &[u32; LANES], lanes: &Lanes) {
        for (&place, term) in places.iter().zip(lanes.0) {
            if let Some(value) = self.values.get_mut((place as usize).wrapping_sub(self.first)) {
                *value += term;
            }
        }
    }
}

/// Collects coefficients, and keeps one copy of those that repeat.
pub struct Pool<T> {
    pub items: Vec<T>,
    known: Option<HashMap<u128, u32>>,
}

impl<T: Pod> Pool<T> {
    /// Only a box `repeats` enough to be worth the search.
    pub fn new(repeats: bool) -> Self {
        Self { items: Vec::new(), known: repeats.then(HashMap::new) }
    }

    pub fn add(&mut self, item: T) -> u32 {
        let mut push = || {
            self.items.push(item);
            self.items.len() as u32 - 1
        };
        match &mut self.known {
            Some(known) => *known.entry(xxhash_rust::xxh3::xxh3_128(bytemuck::bytes_of(&item))).or_insert_with(push),
            None => push(),
        }
    }
}

/// Sets each entry of `out` to `f` of itself and of the same entries of `inputs`, which may be longer.
pub fn update<const N: usize>(out: &mut [f64], inputs: [&[f64]; N], f: impl Fn(f64, [f64; N]) -> f64 + Sync) {
    out.par_chunks_mut(CHUNK).enumerate().for_each(|(chunk, out)| {
        widest(
            #[inline(always)]
            || {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_target_takes_what_falls_in_its_stretch_with_repeats() {
        let mut indices = Indices::default();
        for places in [from_fn(|k| k as u32), from_fn(|k| k as u32 + 4), [5, 5, 0, 13, 12, 3, 3, 3]] {
            let (index, mut values) = (indices.add(places), [0.0; 10]);
            let lanes = indices.load(&from_fn::<_, 16, _>(|i| i as f64), index);
            Target { first: 3, values: &mut values }.add(&indices, index, lanes);
            let expected = from_fn(|i| places.iter().filter(|&&p| p == i as u32 + 3).sum::<u32>() as f64);
            assert_eq!(values, expected);
        }
    }
}
