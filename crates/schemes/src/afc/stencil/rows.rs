//! A slice of the stencil as a kernel sees it: its coefficients, and the fields at its columns.

use super::{Node, Offsets, Stencil};
use crate::afc::field::View;
use crate::simd::{Fma, Index, LANES, Lanes, Places, each, load_planes, prefetch};

const PAGE: usize = 4096;

/// The columns of one entry.
#[derive(Clone, Copy)]
pub struct Columns<'a> {
    first: usize,
    gather: Option<&'a Places>,
    owned: u32,
    ghosts: u32,
}

impl Columns<'_> {
    #[inline(always)]
    pub fn scalar(self, view: View, plane: usize) -> Lanes {
        self.planes::<1>(view, plane)[0]
    }

    /// The first `D` planes.
    #[inline(always)]
    pub fn vector<const D: usize>(self, view: View) -> [Lanes; D] {
        self.planes(view, 0)
    }

    #[inline(always)]
    fn planes<const N: usize>(self, view: View, from: usize) -> [Lanes; N] {
        let (Self { first, owned, ghosts, .. }, from) = (self, from as u8);
        match self.gather {
            None => load_planes(view.owned, owned, from, first as u32),
            Some(columns) if columns.are_below(owned as usize) => columns.gather_planes(view.owned, owned, from),
            Some(columns) => columns.gather_chained([(view.owned, owned), (view.ghosts, ghosts)], from),
        }
    }

    /// The local vertex in one lane.
    pub fn vertex(self, lane: usize) -> usize {
        self.gather.map_or(self.first + lane, |columns| columns[lane] as usize)
    }
}

/// A slice's derivatives for a preconditioner, whose sweeps are bound by memory and need few digits.
#[derive(Clone, Copy)]
pub struct Rough<'a, const D: usize> {
    exact: &'a [[Lanes; D]],
    narrow: &'a [[[f32; LANES]; D]],
}

impl<const D: usize> Rough<'_, D> {
    #[inline(always)]
    pub fn at(self, entry: usize) -> [Lanes; D] {
        let Some(narrow) = self.narrow.get(entry) else { return self.exact[entry] };
        prefetch(narrow, PAGE / 2);
        each(
            #[inline(always)]
            |k| Lanes::widen(&narrow[k]),
        )
    }
}

/// One slice, as a kernel sees it.
#[derive(Clone, Copy)]
pub struct Rows<'a, const D: usize> {
    stencil: &'a Stencil<D>,
    pub(super) links: &'a [Index],
    /// The numbers of local vertices. These copies can stay in registers.
    owned: u32,
    ghosts: u32,
    /// `false` promises that no link gathers, so that a kernel's copy for that case loses the test.
    pub may_gather: bool,
    pub fma: Fma,
    pub on_boundary: bool,
    pub node: &'a Node<D>,
    offsets: Offsets,
    /// Where its values begin: one for each entry, and then the scale of its momentum rows.
    slot: usize,
    first_value: usize,
    all_links: &'a [Index],
}

impl<'a, const D: usize> Rows<'a, D> {
    #[inline(always)]
    pub fn width(&self) -> usize {
        self.links.len()
    }

    /// With the entries that `Stencil::skip_empty_entries` has left out. They have coefficients, but `values` and
    /// `linked` have no room for them.
    #[inline(always)]
    pub fn whole(&self) -> Self {
        Self { links: self.all_links, ..*self }
    }

    #[inline(always)]
    pub fn mass(&self) -> &'a [Lanes] {
        self.shared(&self.stencil.coefficients.mass)
    }

    #[inline(always)]
    pub fn stiffness(&self) -> &'a [Lanes] {
        self.shared(&self.stencil.coefficients.stiffness)
    }

    #[inline(always)]
    pub fn offset(&self) -> &'a [[Lanes; D]] {
        self.shared(&self.stencil.coefficients.offset)
    }

    #[inline(always)]
    pub fn tensor(&self) -> &'a [[[Lanes; D]; D]] {
        self.shared(&self.stencil.coefficients.tensor)
    }

    #[inline(always)]
    pub fn divergence(&self) -> &'a [[Lanes; D]] {
        &self.stencil.coefficients.derivatives[self.offsets.divergence as usize..][..self.width()]
    }

    #[inline(always)]
    pub fn gradient(&self) -> &'a [[Lanes; D]] {
        &self.stencil.coefficients.derivatives[self.offsets.gradient as usize..][..self.width()]
    }

    #[inline(always)]
    pub fn columns(&self, entry: usize) -> Columns<'a> {
        let (link, stencil) = (self.links[entry], self.stencil);
        let gather = if self.may_gather { stencil.gathers.scattered(link) } else { None };
        Columns { first: link.first(), gather, owned: self.owned, ghosts: self.ghosts }
    }

    /// (c_ij - c_ji) / 2.
    #[inline(always)]
    pub fn skew_derivative(&self) -> &'a [[Lanes; D]] {
        let first = 2 * self.offsets.gradient as usize - self.offsets.divergence as usize;
        &self.stencil.coefficients.derivatives[first..][..self.width()]
    }

    #[inline(always)]
    pub fn rough_divergence(&self) -> Rough<'a, D> {
        self.rough(self.divergence(), self.offsets.divergence)
    }

    #[inline(always)]
    pub fn rough_gradient(&self) -> Rough<'a, D> {
        self.rough(self.gradient(), self.offsets.gradient)
    }

    #[inline(always)]
    fn rough(&self, exact: &'a [[Lanes; D]], first: u32) -> Rough<'a, D> {
        let narrow = self.stencil.coefficients.narrow_derivatives.get(first as usize..).filter(|_| self.may_gather);
        Rough { exact, narrow: narrow.unwrap_or_default() }
    }

    /// About G p, for the first plane of `p`.
    #[inline(always)]
    pub fn rough_gradient_of(&self, p: View) -> [Lanes; D] {
        let (gradient, mut sum) = (self.rough_gradient(), [Lanes::ZERO; D]);
        for j in 0..self.width() {
            sum = self.fma.add_scaled(sum, self.columns(j).scalar(p, 0), &gradient.at(j));
        }
        sum
    }

    /// The sum of `coefficients(j)` . u_j.
    #[inline(always)]
    pub fn contract(&self, u: View, coefficients: Rough<D>) -> Lanes {
        let mut sum = Lanes::ZERO;
        for j in 0..self.width() {
            sum = self.fma.add_dot(sum, &coefficients.at(j), &self.columns(j).vector(u));
        }
        sum
    }

    /// Its part of an array that parallels `Coefficients::mass`.
    #[inline(always)]
    pub fn shared<'b, T>(&self, all: &'b [T]) -> &'b [T] {
        &all[self.offsets.entries as usize..][..self.width()]
    }

    /// Where that part begins.
    pub fn first_shared(&self) -> usize {
        self.offsets.entries as usize
    }

    /// Its part of an array with one item for each entry of the operator.
    #[inline(always)]
    pub fn linked<'b, T>(&self, all: &'b [T]) -> &'b [T] {
        let items = &all[self.first_value..][..self.width()];
        prefetch(items, PAGE);
        items
    }

    /// Its values for each entry, and the scale of its momentum rows.
    #[inline(always)]
    pub fn values<'b>(&self, all: &'b [Lanes]) -> (&'b [Lanes], Lanes) {
        let values = &all[self.slot..=self.slot + self.width()];
        prefetch(values, PAGE);
        (&values[..self.width()], values[self.width()])
    }

    /// That scale alone.
    #[inline(always)]
    pub fn scale(&self, all: &[Lanes]) -> Lanes {
        let scale = &all[self.slot + self.width()];
        // The scale of a later slice is there if those between are as wide as this one.
        prefetch(scale, 16 * (self.width() + 1) * size_of::<Lanes>());
        *scale
    }
}

impl<const D: usize> Stencil<D> {
    #[inline(always)]
    pub fn rows(&self, index: usize) -> Rows<'_, D> {
        let slice = &self.slices[index];
        Rows {
            stencil: self,
            links: &self.links[slice.start..][..slice.width as usize],
            owned: self.owned as u32,
            ghosts: self.ghosts as u32,
            may_gather: true,
            fma: Fma::default(),
            on_boundary: slice.on_boundary,
            node: &self.nodes[slice.offsets.node as usize],
            offsets: slice.offsets,
            slot: slice.first_value + index,
            first_value: slice.first_value,
            all_links: &self.links[slice.start..][..slice.whole_width as usize],
        }
    }

    /// The whole slice and the lane of an owned row, and its (entry, local vertex) pairs without the padding.
    pub fn row(&self, row: usize) -> (Rows<'_, D>, usize, impl Iterator<Item = (usize, usize)>) {
        let (rows, lane) = (self.rows(row / LANES).whole(), row % LANES);
        let pairs = (0..rows.width()).map(move |entry| (entry, rows.columns(entry).vertex(lane)));
        (rows, lane, pairs.filter(move |&(entry, _)| rows.mass()[entry].0[lane] > 0.0))
    }
}
