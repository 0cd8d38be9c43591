//! Loads from eight places of an array, and additions to them.

use std::array::from_fn;
use std::ops::Deref;

use super::lanes::{by_component, by_lane};
use super::{LANES, Lanes, prefetch};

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

    /// The values at these places in `N` planes of `values`, from plane `from` on. The planes lie `stride` apart.
    #[inline(always)]
    pub fn gather_planes<const N: usize>(&self, values: &[f64], stride: u32, from: u8) -> [Lanes; N] {
        let start = |k: usize| (u64::from(from) + k as u64) * u64::from(stride);
        assert!(start(N - 1) + u64::from(self.last) < values.len() as u64);
        prefetch(self, 1024);
        let (places, mut planes) = (self.each, [Lanes::ZERO; N]);
        by_component!(k in 0..N {
            // SAFETY: no place exceeds `last`, which is in bounds in the last plane. See `gather_strided` for the rest.
            planes[k] = unsafe {
                let plane = values.as_ptr().add(start(k) as usize);
                by_lane!(L => plane.add(places[L] as usize).read_volatile())
            };
        });
        planes
    }

    /// The same from two arrays with their strides, where each plane of the second continues that of the first.
    #[inline(always)]
    pub fn gather_chained<const N: usize>(&self, arrays: [(&[f64], u32); 2], from: u8) -> [Lanes; N] {
        // Without this barrier and the copy, the result of the other gathers would go through the call's memory too.
        let (gathered, mut planes) = (self.gather_each::<N>(arrays, from), [Lanes::ZERO; N]);
        let gathered = std::hint::black_box(&gathered);
        by_component!(k in 0..N {
            planes[k] = by_lane!(L => gathered[k].0[L]);
        });
        planes
    }

    /// It counts as cold, so that a kernel saves its registers for this call alone.
    #[cold]
    #[inline(never)]
    fn gather_each<const N: usize>(&self, arrays: [(&[f64], u32); 2], from: u8) -> [Lanes; N] {
        let (mut planes, split) = ([Lanes::ZERO; N], arrays[0].1);
        for (lane, &place) in self.each.iter().enumerate() {
            let is_beyond = place >= split;
            let ((values, stride), place) = (arrays[usize::from(is_beyond)], place - u32::from(is_beyond) * split);
            for k in 0..N {
                planes[k].0[lane] = values[(usize::from(from) + k) * stride as usize + place as usize];
            }
        }
        planes
    }
}

impl Deref for Places {
    type Target = [u32; LANES];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.each
    }
}

/// The eight values from `first` on, in `N` planes of `values` from plane `from` on. The planes lie `stride` apart.
#[inline(always)]
pub fn load_planes<const N: usize>(values: &[f64], stride: u32, from: u8, first: u32) -> [Lanes; N] {
    let place = |k: usize| (u64::from(from) + k as u64) * u64::from(stride) + u64::from(first);
    // One test serves all planes. With one for each, the tests are a third of a kernel's instructions.
    assert!(place(N - 1) + LANES as u64 <= values.len() as u64);
    let mut planes = [Lanes::ZERO; N];
    by_component!(k in 0..N {
        // SAFETY: the last plane's values are in bounds, and the others lie before them.
        planes[k] = Lanes(unsafe { values.as_ptr().add(place(k) as usize).cast::<[f64; LANES]>().read() });
    });
    planes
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
        match values.get(code as usize..code as usize + LANES).and_then(<[f64]>::first_chunk) {
            Some(row) => Lanes(*row),
            None => self.0[(code - SCATTERED) as usize].gather(values),
        }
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
