//! The edges around the owned vertices, in slices of eight rows, on which scalars are transported.

use std::ops::Range;

use crate::parallel::join;
use crate::simd::{Index, Indices, LANES, Lanes, dispatch};

/// A value at each local vertex. The lanes that follow the owned vertices belong to the ghosts.
#[derive(Clone, Debug, Default)]
pub struct VertexValues(pub Vec<Lanes>);

impl std::ops::Deref for VertexValues {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        bytemuck::cast_slice(&self.0)
    }
}

impl std::ops::DerefMut for VertexValues {
    fn deref_mut(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}

/// The edges from the vertices i of a slice to one neighbour j of each. A row that has none there holds zeros.
#[derive(Clone, Copy, Default)]
pub struct EdgeShape {
    pub is_edge: Lanes,
    /// Minus the integral of grad phi_i . grad phi_j.
    pub conductance: Lanes,
    /// x_j - x_i
    pub offset: [Lanes; 3],
    /// c_ij / m_i, with which the rises along the edges sum to the gradient.
    pub gradient: [Lanes; 3],
}

#[derive(Clone, Copy)]
struct Slice {
    first_link: usize,
    first_shape: usize,
    width: usize,
}

#[derive(Default)]
pub struct Edges {
    pub dim: usize,
    pub owned: usize,
    pub local: usize,
    /// m_i, and zero beyond the owned vertices.
    pub mass: VertexValues,
    slices: Vec<Slice>,
    /// The columns of each slice. Its first entry is the diagonal.
    links: Vec<Index>,
    indices: Indices,
    /// Slices with equal coefficients share them.
    shapes: Vec<EdgeShape>,
}

/// One slice without its diagonal, as a kernel sees it.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    /// Its place among the lanes of `VertexValues`.
    pub index: usize,
    pub shapes: &'a [EdgeShape],
    links: &'a [Index],
    indices: &'a Indices,
    first_slot: usize,
}

impl Rows<'_> {
    /// The values of the first `count` of some fields at the other ends of an edge of each row.
    #[inline(always)]
    pub fn beyond<const N: usize>(&self, edge: usize, fields: &[&[f64]; N], count: usize) -> [Lanes; N] {
        let (link, mut values) = (self.links[edge], [Lanes::ZERO; N]);
        match self.indices.scattered(link) {
            None => {
                for k in 0..count {
                    values[k].0.copy_from_slice(&fields[k][link.first()..][..LANES]);
                }
            }
            Some(places) => {
                for k in 0..count {
                    values[k] = places.gather(fields[k]);
                }
            }
        }
        values
    }

    /// Its places in an array with a value for each edge.
    #[inline(always)]
    pub fn slots(&self) -> Range<usize> {
        self.first_slot..self.first_slot + self.links.len()
    }
}

impl Edges {
    /// No slices yet, and room for `shapes`.
    pub fn new(dim: usize, [owned, local]: [usize; 2], shapes: usize) -> Self {
        Self { dim, owned, local, shapes: vec![EdgeShape::default(); shapes], ..Self::default() }
    }

    pub fn push_slice(&mut self, mass: Lanes, first_shape: usize, shapes: impl ExactSizeIterator<Item = EdgeShape>) {
        let first_link = self.slices.last().map_or(0, |last| last.first_link + last.width);
        self.slices.push(Slice { first_link, first_shape, width: shapes.len() });
        self.shapes[first_shape..].iter_mut().zip(shapes).for_each(|(slot, shape)| *slot = shape);
        self.mass.0.push(mass);
    }

    /// Completes the slices by their columns.
    pub fn with_links(mut self, links: Vec<Index>, indices: Indices) -> Self {
        self.mass.0.resize(self.local.div_ceil(LANES), Lanes::ZERO);
        Self { links, indices, ..self }
    }

    pub fn zeros(&self) -> VertexValues {
        VertexValues(vec![Lanes::ZERO; self.mass.0.len()])
    }

    /// The length of an array with a value for each edge. As in `afc`, a slice has a spare slot at each end.
    pub fn slots(&self) -> usize {
        self.links.len() + self.slices.len()
    }

    #[inline(always)]
    pub fn rows(&self, index: usize) -> Rows<'_> {
        let Slice { first_link, first_shape, width } = self.slices[index];
        Rows {
            index,
            shapes: &self.shapes[first_shape + 1..first_shape + width],
            links: &self.links[first_link + 1..first_link + width],
            indices: &self.indices,
            first_slot: first_link + index + 1,
        }
    }

    /// The neighbours of an owned vertex, each with the slot of its edge and the edge's conductance.
    pub fn around(&self, vertex: usize) -> impl Iterator<Item = (usize, usize, f64)> {
        let (rows, lane) = (self.rows(vertex / LANES), vertex % LANES);
        let edges = rows.links.iter().zip(rows.slots()).zip(rows.shapes);
        edges.filter(move |(_, shape)| shape.is_edge.0[lane] > 0.0).map(move |((&link, slot), shape)| {
            (self.indices.places(link)[lane] as usize, slot, shape.conductance.0[lane])
        })
    }

    /// Sets the owned part of each of `out` by a kernel, which must be `#[inline(always)]`. Some ghosts are overwritten.
    pub fn sweep<const N: usize>(&self, out: [&mut VertexValues; N], kernel: impl Fn(Rows) -> [Lanes; N] + Sync) {
        let threads = rayon::current_num_threads();
        let out = out.map(|values| &mut values.0[..self.slices.len()]);
        self.divide(0, if threads == 1 { 1 } else { 4 * threads }, out, &kernel);
    }

    fn divide<const N: usize>(
        &self,
        first: usize,
        tasks: usize,
        mut out: [&mut [Lanes]; N],
        kernel: &(impl Fn(Rows) -> [Lanes; N] + Sync),
    ) {
        let length = out[0].len();
        if tasks == 1 || length < 1024 {
            return dispatch(
                #[inline(always)]
                move |_| {
                    for index in 0..length {
                        let results = kernel(self.rows(first + index));
                        for k in 0..N {
                            out[k][index] = results[k];
                        }
                    }
                },
            );
        }
        let front = out.each_mut().map(|values| values.split_off_mut(..length / 2).unwrap_or_default());
        join(
            || self.divide(first, tasks / 2, front, kernel),
            || self.divide(first + length / 2, tasks - tasks / 2, out, kernel),
        );
    }
}
