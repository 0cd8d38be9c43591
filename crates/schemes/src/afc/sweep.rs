//! Runs a kernel over the slices of a stencil, on threads and with the best vector instructions at hand.

use std::ops::Range;

use super::field::View;
use super::stencil::{Rows, Slice, Stencil};
use crate::parallel::{Halo, join};
use crate::simd::{Fma, InstructionSet, LANES, Lanes, dispatch};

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

/// What a kernel adds up over the slices. It is `()` for a kernel that only writes its rows.
pub trait Reduction: Default + Send {
    fn merge(self, other: Self) -> Self;
}

impl Reduction for () {
    fn merge(self, (): Self) {}
}

/// Declares a `Reduction` with named sums, and named maxima of values that are not negative. Its fields are `Lanes`
/// during a sweep, and numbers after `finish`.
macro_rules! reduction {
    (
        $(#[$doc:meta])*
        pub struct $name:ident {
            sums { $($(#[$sum_doc:meta])* $sum:ident,)* }
            maxima { $($(#[$max_doc:meta])* $max:ident,)* }
        }
    ) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Default)]
        pub struct $name<T = $crate::simd::Lanes> {
            $($(#[$sum_doc])* pub $sum: T,)*
            $($(#[$max_doc])* pub $max: T,)*
        }

        impl $crate::afc::sweep::Reduction for $name {
            fn merge(self, other: Self) -> Self {
                Self { $($sum: self.$sum + other.$sum,)* $($max: self.$max.max(other.$max),)* }
            }
        }

        impl $name {
            /// This rank's sums, and the maxima of all ranks. Collective.
            pub fn finish(self, comm: $crate::parallel::Comm) -> $name<f64> {
                let [$($max),*] = comm.max([$(self.$max.largest().max(0.0)),*]);
                $name { $($sum: self.$sum.sum(),)* $($max,)* }
            }
        }

        impl $name<f64> {
            /// Adds up the sums of all ranks. Collective.
            #[allow(dead_code, reason = "a caller may send its sums together with others")]
            pub fn sum_over_ranks(self, comm: $crate::parallel::Comm) -> Self {
                let [$($sum),*] = comm.sum([$(self.$sum),*]);
                Self { $($sum,)* ..self }
            }
        }
    };
}
pub(super) use reduction;

/// Where a kernel's results go. An empty array takes none.
pub struct Out<'a, const D: usize> {
    vector: [&'a mut [f64]; D],
    scalar: &'a mut [f64],
    values: &'a mut [Lanes],
    adds: bool,
}

impl<'a, const D: usize> Out<'a, D> {
    pub fn new(vector: &'a mut [f64], scalar: &'a mut [f64]) -> Self {
        let mut planes = vector.chunks_exact_mut((vector.len() / D).max(1));
        Self {
            vector: std::array::from_fn(|_| planes.next().unwrap_or_default()),
            scalar,
            values: &mut [],
            adds: false,
        }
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

    /// The results are added to what the vector and the scalar hold.
    pub fn adding(self) -> Self {
        Self { adds: true, ..self }
    }

    /// The same arrays, for one of several sweeps.
    pub fn lend(&mut self) -> Out<'_, D> {
        let vector = self.vector.each_mut().map(|plane| &mut **plane);
        Out { vector, scalar: self.scalar, values: self.values, adds: self.adds }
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
            adds: self.adds,
        }
    }
}

/// A vector and a scalar for each row of a slice.
pub type Results<const D: usize> = ([Lanes; D], Lanes);

/// Gets a slice, its values if the sweep writes them, and the reduction so far. It must be `#[inline(always)]`.
pub trait Kernel<const D: usize, R>: Fn(Rows<D>, &mut [Lanes], &mut R) -> Results<D> + Sync {}

impl<const D: usize, R, K: Fn(Rows<D>, &mut [Lanes], &mut R) -> Results<D> + Sync> Kernel<D, R> for K {}

#[inline(always)]
fn store(array: &mut [f64], first: usize, values: Lanes, adds: bool) {
    if let Some(whole) = array.get_mut(first..).and_then(<[f64]>::first_chunk_mut) {
        *whole = if adds { Lanes(*whole) + values } else { values }.0;
    } else if first < array.len() {
        store_part(&mut array[first..], &{ values }, adds);
    }
}

#[cold]
#[inline(never)]
fn store_part(rest: &mut [f64], values: &Lanes, adds: bool) {
    rest.iter_mut().zip(values.0).for_each(|(slot, value)| *slot = if adds { *slot + value } else { value });
}

#[inline(always)]
fn run<const D: usize, R: Reduction>(
    set: InstructionSet,
    stencil: &Stencil<D>,
    range: Range<usize>,
    part: Part,
    out: Out<'_, D>,
    kernel: &impl Kernel<D, R>,
) -> R {
    let (mut reduction, base) = (R::default(), stencil.slot(range.start));
    for (count, index) in range.enumerate() {
        if part.holds(&stencil.slices[index]) {
            let mut rows = stencil.rows(index);
            rows.fma = Fma::of(set);
            let slot = stencil.slot(index) - base;
            let values = out.values.get_mut(slot..=slot + rows.width()).unwrap_or_default();
            // A second copy of the kernel serves the slices that gather nothing, and so tests none of their links.
            let (vector, scalar) = if set.is_fallback() || stencil.slices[index].gathers {
                kernel(rows, values, &mut reduction)
            } else {
                rows.may_gather = false;
                kernel(rows, values, &mut reduction)
            };
            for k in 0..D {
                store(out.vector[k], count * LANES, vector[k], out.adds);
            }
            store(out.scalar, count * LANES, scalar, out.adds);
        }
    }
    reduction
}

impl<const D: usize> Stencil<D> {
    /// Runs a kernel. Its reduction is summed in an order that only the number of threads decides.
    pub fn sweep<R: Reduction>(
        &self,
        part: Part,
        out: Out<D>,
        kernel: impl Fn(Rows<D>, &mut [Lanes], &mut R) -> Results<D> + Sync,
    ) -> R {
        let threads = rayon::current_num_threads();
        self.divide(0..self.slices.len(), if threads == 1 { 1 } else { 4 * threads }, part, out, &kernel)
    }

    fn divide<R: Reduction>(
        &self,
        range: Range<usize>,
        tasks: usize,
        part: Part,
        mut out: Out<D>,
        kernel: &impl Kernel<D, R>,
    ) -> R {
        if tasks == 1 || range.len() < 1024 {
            return dispatch(
                #[inline(always)]
                move |set| run(set, self, range, part, out, kernel),
            );
        }
        let middle = range.start + range.len() * (tasks / 2) / tasks;
        let front = out.take((middle - range.start) * LANES, self.slot(middle) - self.slot(range.start));
        let (a, b) = join(
            || self.divide(range.start..middle, tasks / 2, part, front, kernel),
            || self.divide(middle..range.end, tasks - tasks / 2, part, out, kernel),
        );
        a.merge(b)
    }
}

/// Sweeps over `owned`, which has `planes` fields, while its ghosts travel into `ghosts`. Collective.
pub fn overlapped<R: Reduction>(
    halo: &mut Halo,
    planes: usize,
    owned: &[f64],
    ghosts: &mut [f64],
    mut sweep: impl FnMut(Part, View) -> R,
) -> R {
    let inner = halo.update_planes(planes, owned, ghosts, || sweep(Part::Inner, View { owned, ghosts: &[] }));
    if ghosts.is_empty() { inner } else { inner.merge(sweep(Part::Rim, View { owned, ghosts })) }
}
