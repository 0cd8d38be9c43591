//! Runs a kernel over the slices of a stencil, on threads and with the best vector instructions at hand.

use std::ops::Range;

use multiversion::multiversion;

use super::lanes::{LANES, Lanes};
use super::stencil::{Rows, Slice, Stencil, View};
use crate::parallel::{Comm, Halo};

/// The slices that a sweep visits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    All,
    /// Those that need no ghost, and the others.
    Inner,
    Rim,
    /// Those with a row on the boundary of the domain.
    Boundary,
}

impl Part {
    #[inline(always)]
    fn holds(self, slice: &Slice) -> bool {
        match self {
            Self::All => true,
            Self::Inner => !slice.has_ghosts,
            Self::Rim => slice.has_ghosts,
            Self::Boundary => slice.on_boundary,
        }
    }
}

/// Sums and maxima that a kernel gathers. The maxima are of values that are not negative.
#[derive(Clone, Copy)]
pub struct Tally<const S: usize, const M: usize> {
    pub sums: [Lanes; S],
    pub maxima: [Lanes; M],
}

impl<const S: usize, const M: usize> Tally<S, M> {
    const ZERO: Self = Self { sums: [Lanes::ZERO; S], maxima: [Lanes::ZERO; M] };

    fn merge(self, other: Self) -> Self {
        Self {
            sums: std::array::from_fn(|k| self.sums[k] + other.sums[k]),
            maxima: std::array::from_fn(|k| self.maxima[k].max(other.maxima[k])),
        }
    }

    /// This rank's sums, and the maxima of all ranks. Collective.
    pub fn finish(self, comm: Comm) -> ([f64; S], [f64; M]) {
        (
            self.sums.map(|sum| sum.0.iter().sum()),
            comm.max(self.maxima.map(|most| most.0.into_iter().fold(0.0, f64::max))),
        )
    }
}

/// Where a kernel's results go. An empty array takes none.
pub struct Out<'a, const D: usize> {
    vector: [&'a mut [f64]; D],
    scalar: &'a mut [f64],
    values: &'a mut [Lanes],
}

impl<'a, const D: usize> Out<'a, D> {
    pub fn new(vector: &'a mut [f64], scalar: &'a mut [f64]) -> Self {
        let mut planes = vector.chunks_exact_mut((vector.len() / D).max(1));
        Self { vector: std::array::from_fn(|_| planes.next().unwrap_or_default()), scalar, values: &mut [] }
    }

    /// The velocity planes and the pressure plane of one array.
    pub fn both(all: &'a mut [f64]) -> Self {
        let (vector, scalar) = all.split_at_mut(all.len() / (D + 1) * D);
        Self::new(vector, scalar)
    }

    /// Two scalars, of which a kernel gives the first as the first component of its vector.
    pub fn scalars(first: &'a mut [f64], second: &'a mut [f64]) -> Self {
        let mut out = Self::new(&mut [], second);
        out.vector[0] = first;
        out
    }

    pub fn with_values(self, values: &'a mut [Lanes]) -> Self {
        Self { values, ..self }
    }

    /// Splits off the first rows and values.
    fn take(&mut self, rows: usize, values: usize) -> Self {
        fn front<'a, T>(array: &mut &'a mut [T], count: usize) -> &'a mut [T] {
            array.split_off_mut(..count).unwrap_or_default()
        }
        Self {
            vector: std::array::from_fn(|k| front(&mut self.vector[k], rows)),
            scalar: front(&mut self.scalar, rows),
            values: front(&mut self.values, values),
        }
    }
}

/// A vector and a scalar for each row of a slice.
pub type Results<const D: usize> = ([Lanes; D], Lanes);

/// Gets a slice, its values if the sweep writes them, and a tally. It must be `#[inline(always)]`.
pub trait Kernel<const D: usize, const S: usize, const M: usize>:
    Fn(Rows<D>, &mut [Lanes], &mut Tally<S, M>) -> Results<D> + Sync
{
}

impl<const D: usize, const S: usize, const M: usize, K> Kernel<D, S, M> for K where
    K: Fn(Rows<D>, &mut [Lanes], &mut Tally<S, M>) -> Results<D> + Sync
{
}

#[inline(always)]
fn store(array: &mut [f64], first: usize, values: Lanes) {
    if let Some(whole) = array.get_mut(first..first + LANES) {
        whole.copy_from_slice(&values.0);
    } else if first < array.len() {
        store_part(&mut array[first..], values);
    }
}

#[cold]
fn store_part(rest: &mut [f64], values: Lanes) {
    rest.copy_from_slice(&values.0[..rest.len()]);
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn run<const D: usize, const S: usize, const M: usize, K: Kernel<D, S, M>>(
    stencil: &Stencil<D>,
    range: Range<usize>,
    part: Part,
    out: Out<'_, D>,
    kernel: &K,
) -> Tally<S, M> {
    let (mut tally, base) = (Tally::ZERO, stencil.slot(range.start));
    for (count, index) in range.enumerate() {
        if part.holds(&stencil.slices[index]) {
            let mut rows = stencil.rows(index);
            let slot = stencil.slot(index) - base;
            let values = out.values.get_mut(slot..=slot + rows.width()).unwrap_or_default();
            let (vector, scalar) = if stencil.slices[index].gathers {
                kernel(rows, values, &mut tally)
            } else {
                rows.may_gather = false;
                kernel(rows, values, &mut tally)
            };
            for k in 0..D {
                store(out.vector[k], count * LANES, vector[k]);
            }
            store(out.scalar, count * LANES, scalar);
        }
    }
    tally
}

impl<const D: usize> Stencil<D> {
    /// Runs a kernel. Its tally is summed in an order that only the number of threads decides.
    pub fn sweep<const S: usize, const M: usize>(
        &self,
        part: Part,
        out: Out<D>,
        kernel: impl Fn(Rows<D>, &mut [Lanes], &mut Tally<S, M>) -> Results<D> + Sync,
    ) -> Tally<S, M> {
        let threads = rayon::current_num_threads();
        self.divide(0..self.slices.len(), if threads == 1 { 1 } else { 4 * threads }, part, out, &kernel)
    }

    fn divide<const S: usize, const M: usize>(
        &self,
        range: Range<usize>,
        tasks: usize,
        part: Part,
        mut out: Out<D>,
        kernel: &impl Kernel<D, S, M>,
    ) -> Tally<S, M> {
        if tasks == 1 || range.len() < 1024 {
            return run(self, range, part, out, kernel);
        }
        let middle = range.start + range.len() * (tasks / 2) / tasks;
        let front = out.take((middle - range.start) * LANES, self.slot(middle) - self.slot(range.start));
        let (a, b) = rayon::join(
            || self.divide(range.start..middle, tasks / 2, part, front, kernel),
            || self.divide(middle..range.end, tasks - tasks / 2, part, out, kernel),
        );
        a.merge(b)
    }
}

/// Sweeps over `owned`, which has `planes` fields, while its ghosts travel into `ghosts`. Collective.
pub fn overlapped<const S: usize, const M: usize>(
    halo: &mut Halo,
    planes: usize,
    owned: &[f64],
    ghosts: &mut [f64],
    mut sweep: impl FnMut(Part, View) -> Tally<S, M>,
) -> Tally<S, M> {
    let inner = halo.update_planes(planes, owned, ghosts, || sweep(Part::Inner, View { owned, ghosts: &[] }));
    if ghosts.is_empty() { inner } else { inner.merge(sweep(Part::Rim, View { owned, ghosts })) }
}
