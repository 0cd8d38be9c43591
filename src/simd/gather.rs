//! Loads from eight places of an array, and additions to them.

use std::array::from_fn;
use std::ops::Deref;

use super::lanes::by_lane;
use super::{LANES, Lanes};

/// Any eight places in an array.
#[derive(Clone, Copy, Debug)]
pub struct Places {
    each: [u32; LANES],
    /// The largest of `each`, so that one test of the bounds serves all lanes.
    last: u32,
}

impl Places {
    pub fn new(each: [u32; LANES]) -> Self {
        Self { each, last: each.into_iter().fold(0, u32::max) }
    }

    /// Whether all places lie in an array of this length.
    #[inline(always)]
    pub fn are_below(&self, length: usize) -> bool {
        (self.last as usize) < length
    }

    /// The values at these places.
    #[inline(always)]
    pub fn gather(&self, values: &[f64]) -> Lanes {
        self.gather_strided(values, 1)
    }

    /// The values at `stride` times these places.
    #[inline(always)]
    pub fn gather_strided(&self, values: &[f64], stride: usize) -> Lanes {
        assert!((self.last as usize).saturating_mul(stride) < values.len());
        // A volatile load stays a scalar one. The compiler would otherwise use the gather instruction, which is slower
        // on AMD's processors. Safe indexing adds 6% to a step on a Delaunay mesh.
        // SAFETY: no place exceeds `last`, which is in bounds.
        unsafe { by_lane!(L => values.as_ptr().add(self.each[L] as usize * stride).read_volatile()) }
    }

    /// The values at these places of two arrays, of which `back` continues `front`.
    #[inline(never)]
    pub fn gather_chained(&self, front: &[f64], back: &[f64]) -> Lanes {
        Lanes(self.each.map(|place| *front.get(place as usize).unwrap_or_else(|| &back[place as usize - front.len()])))
    }
}

impl Deref for Places {
    type Target = [u32; LANES];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.each
    }
}

/// Eight places in an array: the first of eight in a row, or a flagged entry of `Indices`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Index(u32);

const SCATTERED: u32 = 1 << 31;

impl Index {
    /// The first of eight places that the caller knows to be in a row. For any others it is out of bounds.
    #[inline(always)]
    pub fn first(self) -> usize {
        self.0 as usize
    }

    /// The first of eight places in a row.
    #[inline(always)]
    pub fn start(self) -> Option<usize> {
        (self.0 < SCATTERED).then_some(self.0 as usize)
    }
}

/// The places of each `Index` that are not in a row.
#[derive(Debug, Default)]
pub struct Indices(Vec<Places>);

impl Indices {
    pub fn add(&mut self, places: [u32; LANES]) -> Index {
        if places == from_fn(|k| places[0] + k as u32) { Index(places[0]) } else { self.add_scattered(places) }
    }

    /// Stores the places even if they are in a row.
    pub fn add_scattered(&mut self, places: [u32; LANES]) -> Index {
        self.0.push(Places::new(places));
        Index(SCATTERED | (self.0.len() as u32 - 1))
    }

    /// The places of an index, unless they are in a row.
    #[inline(always)]
    pub fn scattered(&self, Index(code): Index) -> Option<&Places> {
        if code < SCATTERED { None } else { Some(&self.0[(code - SCATTERED) as usize]) }
    }

    #[inline(always)]
    pub fn places(&self, Index(code): Index) -> [u32; LANES] {
        if code < SCATTERED { from_fn(|k| code + k as u32) } else { *self.0[(code - SCATTERED) as usize] }
    }

    #[inline(always)]
    pub fn load(&self, values: &[f64], Index(code): Index) -> Lanes {
        let gathered;
        let row = match values.get(code as usize..code as usize + LANES).and_then(<[f64]>::first_chunk) {
            Some(row) => row,
            None => {
                gathered = self.0[(code - SCATTERED) as usize].gather(values);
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
