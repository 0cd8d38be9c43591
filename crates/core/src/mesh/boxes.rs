//! Structured boxes. METIS deals out a coarse grid of blocks, and each rank builds only the cells of its own.

use super::vector::Vector;
use super::{Adjacency, Cell, Group, Labels, Piece, Point};
use crate::Result;
use crate::case::{BoxSpec, CellKind, Pattern};
use crate::parallel::{Comm, GlobalId};

type Index = [u64; 3];

fn flatten(index: Index, counts: Index) -> u64 {
    index[0] + counts[0] * (index[1] + counts[1] * index[2])
}

fn unflatten(flat: u64, counts: Index) -> Index {
    [flat % counts[0], flat / counts[0] % counts[1], flat / counts[0] / counts[1]]
}

/// A box and its periodic axes. Points and vertices are numbered along x first, then y, then z.
#[derive(Clone, Debug)]
pub struct Grid {
    pub spec: BoxSpec,
    pub periodic: [bool; 3],
    /// Whether `mesh.map` has moved the points, so that `spec` and `spacing` no longer tell where they are.
    pub is_mapped: bool,
    /// Whether each layer of cells across an axis is the one before it, moved by one and the same step.
    pub uniform: [bool; 3],
}

/// The owners of a grid's vertices, by blocks with `edges` vertices along the axes.
struct BlockOwners {
    edges: Index,
    counts: Index,
    owners: Vec<u32>,
}

impl Grid {
    pub(super) fn new(spec: BoxSpec, periodic: [bool; 3]) -> Self {
        Self { spec, periodic, is_mapped: false, uniform: [true; 3] }
    }

    pub fn dim(&self) -> usize {
        self.spec.cell.dim()
    }

    /// Whether the mesh looks the same from every vertex along an axis.
    pub fn is_invariant_along(&self, axis: usize) -> bool {
        self.spec.pattern == Pattern::Uniform && self.periodic[axis] && self.uniform[axis]
    }

    /// Whether it is a plain box that looks the same from every vertex, so that its operators are convolutions.
    pub fn is_translation_invariant(&self) -> bool {
        !self.is_mapped && (0..self.dim()).all(|axis| self.is_invariant_along(axis))
    }

    /// The axis across the layers of a box that is invariant along all other axes, as a channel is.
    pub fn layering(&self) -> Option<usize> {
        let mut varying = (0..self.dim()).filter(|&axis| !self.is_invariant_along(axis));
        let axis = varying.next().unwrap_or(self.dim() - 1);
        varying.next().is_none().then_some(axis)
    }

    /// The vertices along each axis.
    pub fn vertex_counts(&self) -> Index {
        std::array::from_fn(|k| self.spec.n[k] + u64::from(k < self.dim() && !self.periodic[k]))
    }

    /// A vertex's place along each axis.
    pub fn index_of(&self, vertex: GlobalId) -> Index {
        unflatten(vertex.0, self.vertex_counts())
    }

    /// The size of a square or cube along each axis.
    pub fn spacing(&self) -> Vector {
        std::array::from_fn(|k| (self.spec.max[k] - self.spec.min[k]) / self.spec.n[k] as f64)
    }

    /// A number that two cells share only if one is a translate of the other.
    pub fn class_of_cell(&self, cell: GlobalId) -> u64 {
        let shape = self.shape_of(cell) as u64;
        if self.uniform == [true; 3] {
            return shape;
        }
        let index = unflatten(cell.0 / self.cells_in([0; 3]).len() as u64, self.spec.n);
        8 * flatten(std::array::from_fn(|k| if self.uniform[k] { 0 } else { index[k] }), self.spec.n) + shape
    }

    /// A place that two vertices of a mapped box share only if the two rings of cells around them are translates.
    pub fn class_of_vertex(&self, index: Index) -> Index {
        std::array::from_fn(|k| match index[k] {
            i if !self.uniform[k] => i,
            _ if self.periodic[k] => 0,
            i if i + 2 > self.spec.n[k] => i,
            i => i.min(2),
        })
    }

    /// The direction from a vertex to one around it, by their places: a number below 27, which rises with the ids.
    pub fn direction(&self, from: Index, to: Index) -> usize {
        let sign = |k: usize| match to[k] as i64 - from[k] as i64 {
            step @ -1..=1 => step,
            wrapped => -wrapped.signum(),
        };
        (13 + sign(0) + 3 * sign(1) + 9 * sign(2)) as usize
    }

    /// Which of the cells in a square or cube this is, as a number below 8.
    pub fn shape_of(&self, cell: GlobalId) -> usize {
        let per_cube = self.cells_in([0; 3]).len() as u64;
        let mirrored = self.spec.pattern == Pattern::UnionJack
            && unflatten(cell.0 / per_cube, self.spec.n).iter().sum::<u64>() % 2 == 1;
        (cell.0 % per_cube + 2 * u64::from(mirrored)) as usize
    }

    /// The cells in one square or cube, as its corners; bit k of a corner is its offset along axis k.
    pub(super) fn cells_in(&self, index: Index) -> &'static [&'static [usize]] {
        match self.spec.cell {
            CellKind::Triangle if self.spec.pattern == Pattern::UnionJack && (index[0] + index[1]) % 2 == 1 => {
                &[&[0, 1, 2], &[1, 3, 2]]
            }
            CellKind::Triangle => &[&[0, 1, 3], &[0, 3, 2]],
            CellKind::Quad => &[&[0, 1, 3, 2]],
            CellKind::Tet => {
                &[&[0, 1, 3, 7], &[0, 3, 2, 7], &[0, 2, 6, 7], &[0, 6, 4, 7], &[0, 4, 5, 7], &[0, 5, 1, 7]]
            }
            CellKind::Hex => &[&[0, 1, 3, 2, 4, 5, 7, 6]],
        }
    }

    pub(super) fn labels(&self) -> Labels {
        let (dim, spec) = (self.dim(), &self.spec);
        let names = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"];
        let period = |k: usize| std::array::from_fn(|axis| if axis == k { spec.max[k] - spec.min[k] } else { 0.0 });
        Labels {
            curve_order: 0,
            dim,
            groups: names[..2 * dim].iter().map(|&name| Group { number: None, name: Some(name.into()) }).collect(),
            patches: (0..2 * dim).filter(|side| !self.periodic[side / 2]).map(|side| vec![side]).collect(),
            periods: (0..dim).filter(|&k| self.periodic[k]).map(period).collect(),
            tagged: Some(Vec::new()),
            compartments: Vec::new(),
        }
    }

    /// The cells whose lowest corner belongs to the given part. Collective.
    pub(super) fn piece(&self, comm: Comm, parts: usize, mine: impl Fn(usize) -> bool) -> Result<Piece> {
        let blocks = self.partition(comm, parts)?;
        let (mut piece, patches) = (Piece::default(), self.labels().patches);
        for block in (0..blocks.owners.len()).filter(|&block| mine(blocks.owners[block] as usize)) {
            let first: Index = std::array::from_fn(|k| unflatten(block as u64, blocks.counts)[k] * blocks.edges[k]);
            let size: Index = std::array::from_fn(|k| blocks.edges[k].min(self.spec.n[k].saturating_sub(first[k])));
            let corners: Index = std::array::from_fn(|k| size[k] + u64::from(k < self.dim()));
            let base = piece.points.len() as u64;
            let shifted = |local: Index| -> Index { std::array::from_fn(|k| first[k] + local[k]) };
            piece
                .points
                .extend((0..corners.iter().product()).map(|p| self.point(shifted(unflatten(p, corners)), &blocks)));
            for local in (0..size.iter().product()).map(|cube| unflatten(cube, size)) {
                let point = |bits: usize| {
                    (base + flatten(std::array::from_fn(|k| local[k] + (bits >> k & 1) as u64), corners)) as u32
                };
                self.push_cells(shifted(local), point, &patches, &mut piece.cells);
            }
        }
        Ok(piece)
    }

    fn push_cells(&self, index: Index, point: impl Fn(usize) -> u32, patches: &[Vec<usize>], cells: &mut Vec<Cell>) {
        let (kind, templates) = (self.spec.cell, self.cells_in(index));
        for (number, template) in templates.iter().enumerate() {
            let mut cell = Cell::new(flatten(index, self.spec.n) * templates.len() as u64 + number as u64, kind, &[]);
            cell.corners.iter_mut().zip(*template).for_each(|(corner, &bits)| *corner = point(bits));
            for (patch, groups) in patches.iter().enumerate() {
                let (axis, end) = (groups[0] / 2, groups[0] % 2);
                if index[axis] == end as u64 * (self.spec.n[axis] - 1) {
                    let on_side = |facet: &&[usize]| facet.iter().all(|&corner| template[corner] >> axis & 1 == end);
                    if let Some(facet) = kind.facets().iter().position(on_side) {
                        cell.patches[facet] = patch as u16 + 1;
                    }
                }
            }
            cells.push(cell);
        }
    }

    fn point(&self, index: Index, blocks: &BlockOwners) -> Point {
        let (spec, counts) = (&self.spec, self.vertex_counts());
        let vertex: Index = std::array::from_fn(|k| index[k] % counts[k]);
        let x: Vector = std::array::from_fn(|k| match index[k] {
            last if last == spec.n[k] => spec.max[k],
            i => spec.min[k] + (spec.max[k] - spec.min[k]) * i as f64 / spec.n[k] as f64,
        });
        Point {
            id: GlobalId(flatten(index, spec.n.map(|n| n + 1))),
            vertex: GlobalId(flatten(vertex, counts)),
            owner: blocks.owners[flatten(std::array::from_fn(|k| vertex[k] / blocks.edges[k]), blocks.counts) as usize]
                .into(),
            x,
        }
    }

    fn partition(&self, comm: Comm, parts: usize) -> Result<BlockOwners> {
        let vertices = self.vertex_counts();
        let counts_for = |edges: Index| -> Index { std::array::from_fn(|k| vertices[k].div_ceil(edges[k])) };
        // Enough blocks for a balance within a few percent. A power of two keeps rows in whole vector lanes. A cut across
        // the rows slows a slice in each of them, so the blocks are longer along x, which makes METIS avoid such cuts.
        let wanted = (64 * parts as u64).max(512);
        let shapes = (0..32).flat_map(|power| [1, 2, 4].map(|stretch| [stretch << power, 1 << power, 1 << power]));
        let edges = shapes
            .filter(|&[along, across, _]| across == 1 || along == 4 * across)
            .take_while(|&edges| counts_for(edges).iter().product::<u64>() >= wanted)
            .last()
            .unwrap_or([1; 3]);
        let counts = counts_for(edges);
        let owners = comm.on_root(|| {
            let total = counts.iter().product::<u64>() as usize;
            let graph = Adjacency::from_rows(total, |block, neighbours| {
                let index = unflatten(block as u64, counts);
                for (k, step) in (0..3).flat_map(|k| [(k, 1), (k, counts[k] - 1)]) {
                    let mut other = index;
                    other[k] = (index[k] + step) % counts[k];
                    if other != index && (self.periodic[k] || other[k].abs_diff(index[k]) == 1) {
                        neighbours.push(flatten(other, counts) as u32);
                    }
                }
            });
            // METIS adds the weights up in 32 bits.
            let full = ((1 << 30) / total).clamp(1, 256) as f64;
            let fullness = |block: usize| {
                let index = unflatten(block as u64, counts);
                let share: f64 = (0..self.dim())
                    .map(|k| edges[k].min(vertices[k] - index[k] * edges[k]) as f64 / edges[k] as f64)
                    .product();
                (full * share).ceil() as u32
            };
            graph.partition(Some(&(0..total).map(fullness).collect::<Vec<_>>()), parts)
        })?;
        Ok(BlockOwners { edges, counts, owners: comm.broadcast(0, owners.unwrap_or_default()) })
    }
}
