//! Cells and edges in batches of eight, and in blocks that threads sweep without meeting.
//!
//! A block is to a thread what a part is to a rank: a stretch of the owned vertices, with every cell and edge that
//! touches them.

use std::array::from_fn;
use std::collections::HashMap;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::edges::{Edge, Side};
use super::space::{Space, Triangle};
use crate::mesh::Adjacency;
use crate::parallel::OnThreads;
use crate::simd::{Index, Indices, LANES, Lanes, Pool, Sliced, Target, dispatch};
use crate::sorting::sort_by_key;

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Shape {
    /// Of the barycentric coordinates of corners 1 and 2.
    pub gradients: [[Lanes; 2]; 2],
    /// Zero in a lane that holds no cell.
    pub area: Lanes,
    /// One over the square of the shortest edge.
    pub fineness: Lanes,
}

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct EdgeShape {
    /// As in `Edge::jump`, without the first weight. The length is zero in a lane that holds no edge.
    pub length: Lanes,
    pub jump: [Lanes; 3],
    /// The sum over both sides of h_K^2 / h_F.
    pub reach: Lanes,
    /// The entry of the viscous matrix between the ends.
    pub stiffness: Lanes,
}

/// What every sweep reads of a batch of cells. The rest is kept apart in the block, under `number`.
pub struct Cells {
    pub corners: [Index; 3],
    pub shape: u32,
    pub number: u32,
    /// The lanes that count in this block's totals.
    pub owned: u8,
}

/// What every sweep reads of a batch of edges.
pub struct Edges {
    /// As `Edge::vertices`.
    pub vertices: [Index; 4],
    pub shape: u32,
    pub number: u32,
    pub owned: u8,
}

#[derive(Default)]
pub struct Block {
    pub number: usize,
    pub cells: Vec<Cells>,
    pub edges: Vec<Edges>,
    pub indices: Indices,
    pub shapes: Vec<Shape>,
    pub edge_shapes: Vec<EdgeShape>,
    /// By `Cells::number`: the local cells, and the nodes of a P2 streamfunction.
    pub places: Vec<Index>,
    pub nodes: Vec<[Index; 6]>,
    /// By `Edges::number`: the cells on both sides and, for shock capturing, their other edges as places in `edges`.
    pub sides: Vec<[Cells; 2]>,
    pub others: Vec<[Index; 4]>,
}

pub struct Batches {
    pub blocks: Vec<Block>,
    /// The vertices of a block.
    length: usize,
    owned: usize,
}

impl Batches {
    /// `others` asks for `Block::others`.
    pub fn new(linear: &Space, stream: &Space, edges: &[Edge], viscous: &Sliced, others: bool) -> Self {
        let (owned, threads) = (linear.map.owned(), rayon::current_num_threads());
        let length = owned.div_ceil(if threads == 1 { 1 } else { 2 * threads }).max(2048);
        let block_of = |vertex: u32| if (vertex as usize) < owned { vertex / length as u32 } else { u32::MAX };
        let count = owned.div_ceil(length);
        let cells = linear.mesh.geometry.cells.len();
        let cells_in = Adjacency::inverse(count, cells, |cell| linear.of_cell(cell).iter().map(|&v| block_of(v)));
        let edges_in = Adjacency::inverse(count, edges.len(), |edge| edges[edge].vertices(linear).map(block_of));
        let block = |number: usize| {
            let repeats = linear.mesh.plain_grid().is_some();
            let builder = Builder {
                linear,
                stream,
                vertices: number * length..owned.min((number + 1) * length),
                block: Block { number, ..Block::default() },
                shapes: Pool::new(repeats),
                edge_shapes: Pool::new(repeats),
            };
            let distinct = |list: &Adjacency| list.row(number).chunk_by(u32::eq).map(|run| run[0]).collect::<Vec<_>>();
            let cells = distinct(&cells_in).into_iter().map(|cell| Side { cell, first: 0 }).collect();
            let edges = distinct(&edges_in).into_iter().map(|edge| edges[edge as usize]).collect();
            builder.build(cells, edges, viscous, others)
        };
        Self { blocks: (0..count).map(block).collect(), length, owned }
    }

    /// The vertices of a block.
    pub fn vertices_of(&self, block: &Block) -> Range<usize> {
        block.number * self.length..self.owned.min((block.number + 1) * self.length)
    }

    /// Runs `kernel`, which must be `#[inline(always)]`, on each block and its stretch of the owned vector `out`.
    /// Returns this rank's sums of the results.
    pub fn sweep<const N: usize>(
        &self,
        out: &mut [f64],
        kernel: impl Fn(&Block, &mut Target) -> [Lanes; N] + Sync,
    ) -> [f64; N] {
        let run = |(values, block): (&mut [f64], &Block)| {
            let mut target = Target { first: block.number * self.length, values };
            let sums = dispatch(
                #[inline(always)]
                |_| kernel(block, &mut target),
            );
            sums.each_ref().map(Lanes::sum)
        };
        out.par_chunks_mut(self.length).zip(&self.blocks).reduce_on_threads([0.0; N], run, add)
    }

    /// Runs `kernel`, which must be `#[inline(always)]`, on each block. Returns this rank's sums of its first results
    /// and maxima of its second.
    pub fn reduce<const N: usize, const M: usize>(
        &self,
        kernel: impl Fn(&Block) -> ([Lanes; N], [Lanes; M]) + Sync,
    ) -> ([f64; N], [f64; M]) {
        let run = |block: &Block| {
            let (sums, maxima) = dispatch(
                #[inline(always)]
                |_| kernel(block),
            );
            (sums.each_ref().map(Lanes::sum), maxima.each_ref().map(Lanes::largest))
        };
        let nothing = ([0.0; N], [f64::NEG_INFINITY; M]);
        self.blocks.par_iter().reduce_on_threads(nothing, run, |a, b| (add(a.0, b.0), from_fn(|k| a.1[k].max(b.1[k]))))
    }
}

fn add<const N: usize>(a: [f64; N], b: [f64; N]) -> [f64; N] {
    from_fn(|k| a[k] + b[k])
}

struct Builder<'a> {
    linear: &'a Space<'a>,
    stream: &'a Space<'a>,
    vertices: Range<usize>,
    block: Block,
    shapes: Pool<Shape>,
    edge_shapes: Pool<EdgeShape>,
}

/// A batch's items, with the last one repeated to fill it.
fn padded<T: Copy>(items: &[T]) -> [T; LANES] {
    from_fn(|lane| items[lane.min(items.len() - 1)])
}

impl Builder<'_> {
    fn build(mut self, mut cells: Vec<Side>, mut edges: Vec<Edge>, viscous: &Sliced, others: bool) -> Block {
        sort_by_key(&mut cells, |&side| self.rank_of(side));
        sort_by_key(&mut edges, |edge| self.rank_of(edge.0[0]));
        self.block.cells =
            cells.chunks(LANES).map(|sides| self.cells(padded(sides), |lane| lane < sides.len())).collect();
        self.block.edges = edges.chunks(LANES).map(|edges| self.edges(edges, viscous)).collect();
        if others {
            let sides = edges.iter().zip(0..).flat_map(|(edge, place)| edge.0.map(|s| ((s.cell, s.first), place)));
            let places: HashMap<_, u32> = sides.collect();
            // Only an edge with no end in the block can lack one, and its flux is dropped.
            let other = |side: Side, turn: u8| *places.get(&(side.cell, (side.first + turn) % 3)).unwrap_or(&0);
            let batch = |edges| {
                from_fn(|k| self.block.indices.add(padded::<Edge>(edges).map(|e| other(e.0[k / 2], 1 + k as u8 % 2))))
            };
            self.block.others = edges.chunks(LANES).map(batch).collect();
        }
        Block { shapes: self.shapes.items, edge_shapes: self.edge_shapes.items, ..self.block }
    }

    /// An order that keeps neighbours close, and on a box lines congruent cells up along x.
    fn rank_of(&self, side: Side) -> (u32, u64) {
        let (mesh, vertex) = (self.linear.mesh, side.node(self.linear, 0));
        let class = |triangle: Triangle| xxhash_rust::xxh3::xxh3_64(bytemuck::bytes_of(&triangle.gradients)) as u32;
        (
            vertex / 4096,
            u64::from(mesh.plain_grid().map_or(0, |_| class(side.triangle(mesh)))) << 32 | u64::from(vertex),
        )
    }

    /// Whether the vertex with the least id is one of this block's.
    fn owns(&self, vertices: &[u32]) -> bool {
        let least = vertices.iter().min_by_key(|&&vertex| self.linear.mesh.geometry.vertex(vertex as usize).vertex);
        least.is_some_and(|&vertex| self.vertices.contains(&(vertex as usize)))
    }

    fn cells(&mut self, sides: [Side; LANES], live: impl Fn(usize) -> bool) -> Cells {
        let (linear, stream) = (self.linear, self.stream);
        let triangles = sides.map(|side| side.triangle(linear.mesh));
        let shape = Shape {
            gradients: from_fn(|a| from_fn(|k| Lanes(triangles.map(|triangle| triangle.gradients[a + 1][k])))),
            area: Lanes(from_fn(|lane| if live(lane) { triangles[lane].area } else { 0.0 })),
            fineness: Lanes(triangles.map(|triangle| (0..3).map(|f| triangle.length(f).powi(-2)).fold(0.0, f64::max))),
        };
        let owned = (0..LANES).filter(|&lane| live(lane) && self.owns(linear.of_cell(sides[lane].cell as usize)));
        let owned = owned.map(|lane| 1 << lane).sum();
        let Block { indices, places, nodes, .. } = &mut self.block;
        places.push(indices.add(sides.map(|side| side.cell)));
        let mut index = |space: &Space, k: usize| indices.add(sides.map(|side| side.node(space, k)));
        if stream.order == 2 {
            nodes.push(from_fn(|k| index(stream, k)));
        }
        Cells {
            corners: from_fn(|a| index(linear, a)),
            shape: self.shapes.add(shape),
            number: places.len() as u32 - 1,
            owned,
        }
    }

    fn edges(&mut self, edges: &[Edge], viscous: &Sliced) -> Edges {
        let (mesh, mut shape, mut owned) = (self.linear.mesh, EdgeShape::zeroed(), 0);
        for (lane, &edge) in edges.iter().enumerate() {
            let (length, jump) = edge.jump(mesh);
            shape.length.0[lane] = length;
            (0..3).for_each(|k| shape.jump[k].0[lane] = jump[k + 1]);
            for triangle in edge.0[..if edge.is_wall() { 1 } else { 2 }].iter().map(|side| side.triangle(mesh)) {
                shape.reach.0[lane] += triangle.diameter().powi(2) / triangle.length(0);
            }
            let [i, j, ..] = edge.vertices(self.linear);
            if self.linear.map.owned() > i.min(j) as usize {
                shape.stiffness.0[lane] = viscous.entry(i.min(j) as usize, i.max(j) as usize);
            }
            owned |= u8::from(self.owns(&[i, j])) << lane;
        }
        let live = |side: usize, lane: usize| edges.get(lane).is_some_and(|edge| side == 0 || !edge.is_wall());
        let [near, far] = from_fn(|side| self.cells(padded(edges).map(|edge| edge.0[side]), |lane| live(side, lane)));
        let vertices = [near.corners[1], near.corners[2], near.corners[0], far.corners[0]];
        self.block.sides.push([near, far]);
        Edges { vertices, shape: self.edge_shapes.add(shape), number: self.block.sides.len() as u32 - 1, owned }
    }
}
