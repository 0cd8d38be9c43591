//! One level of the coupled multigrid: its aggregates, and its smoother.

use std::array::from_fn;

use nalgebra::Matrix4;

use crate::linear::tune;
use crate::mesh::Adjacency;
use crate::parallel::{Halo, IndexMap};

/// The velocity, with a zero for its third component in 2D, and then the pressure.
pub type Node = [f32; 4];
/// Column by column.
pub type NodeBlock = [Node; 4];

/// A node is paired only along an edge with at least this share of the weight of its heaviest.
const STRONG: f64 = 0.3;

#[inline(always)]
pub fn add_product(mut sum: Node, block: &NodeBlock, x: Node) -> Node {
    for k in 0..4 {
        sum[k] += (block[0][k] * x[0] + block[1][k] * x[1]) + (block[2][k] * x[2] + block[3][k] * x[3]);
    }
    sum
}

pub fn times(a: &NodeBlock, b: &NodeBlock) -> NodeBlock {
    b.map(|column| add_product([0.0; 4], a, column))
}

#[inline(always)]
fn row_product(blocks: &[NodeBlock], columns: &[u32], x: &[Node]) -> Node {
    blocks.iter().zip(columns).fold([0.0; 4], |sum, (block, &column)| add_product(sum, block, x[column as usize]))
}

/// The graph of the `groups` of a graph's nodes, and the entry of it that each entry falls in. The first `count` groups
/// are those of the rows.
fn contract(pattern: &Adjacency, groups: &[u32], count: usize) -> (Adjacency, Vec<u32>) {
    let members = Adjacency::inverse(count, pattern.rows(), |row| [groups[row]]);
    let neighbours = |row: &u32| pattern.row(*row as usize).iter().map(|&column| groups[column as usize]);
    let coarse = Adjacency::from_rows(count, |group, row| row.extend(members.row(group).iter().flat_map(neighbours)));
    let places = |row: u32| neighbours(&row).map(move |column| (groups[row as usize] as usize, column));
    let entries = (0..pattern.rows() as u32).flat_map(places).map(|(row, column)| coarse.position(row, column) as u32);
    let entries = entries.collect();
    (coarse, entries)
}

fn sum_into(count: usize, places: &[u32], weights: &[f64]) -> Vec<f64> {
    let mut sums = vec![0.0; count];
    places.iter().zip(weights).for_each(|(&place, weight)| sums[place as usize] += weight);
    sums
}

/// Pairs each row with its heaviest free neighbour among the rows. Returns each row's pair, and their number.
fn pair(pattern: &Adjacency, weights: &[f64]) -> (Vec<u32>, usize) {
    let (mut pairs, mut count) = (vec![u32::MAX; pattern.rows()], 0);
    for row in 0..pattern.rows() {
        if pairs[row] == u32::MAX {
            let edges = pattern.row(row).iter().map(|&column| column as usize).zip(&weights[pattern.span(row)]);
            let edges = edges.filter(|&(column, _)| column != row && column < pattern.rows());
            let mut best = (row, STRONG * edges.clone().fold(0.0, |heaviest, (_, weight)| weight.max(heaviest)));
            for (column, &weight) in edges.filter(|&(column, _)| pairs[column] == u32::MAX) {
                // Round-off must not decide between the equal edges of a box.
                best = if weight > 1.001 * best.1 { (column, weight) } else { best };
            }
            (pairs[row], pairs[best.0], count) = (count, count, count + 1);
        }
    }
    (pairs, count as usize)
}

pub struct Level {
    pub map: IndexMap,
    halo: Halo,
    pub pattern: Adjacency,
    pub blocks: Vec<NodeBlock>,
    /// The places in each row of the diagonal and of the first ghost.
    cuts: Vec<[u32; 2]>,
    /// The inverses of the smoother's diagonal blocks.
    inverses: Vec<NodeBlock>,
    /// The next level's node of each owned node, and its entry of each entry.
    aggregates: Vec<u32>,
    coarse_entries: Vec<u32>,
    pub r: Vec<Node>,
    /// With its ghosts.
    pub x: Vec<Node>,
    change: Vec<Node>,
}

impl Level {
    pub fn new(map: IndexMap, pattern: Adjacency) -> Self {
        let n = map.owned();
        let cuts = |row: usize| [row, n].map(|cut| pattern.row(row).partition_point(|&j| (j as usize) < cut) as u32);
        Self {
            halo: map.halo(2),
            blocks: vec![NodeBlock::default(); pattern.entries()],
            cuts: (0..n).map(cuts).collect(),
            inverses: vec![NodeBlock::default(); n],
            aggregates: Vec::new(),
            coarse_entries: Vec::new(),
            r: vec![[0.0; 4]; n],
            x: vec![[0.0; 4]; map.local()],
            change: vec![[0.0; 4]; n],
            pattern,
            map,
        }
    }

    /// Aggregates by three rounds of pairing (Notay, 2010), and turns the `weights` into the new level's. Collective.
    pub fn coarsen(&mut self, weights: &mut Vec<f64>) -> Self {
        let (comm, n) = (self.map.comm(), self.map.owned());
        let (mut groups, mut count) = pair(&self.pattern, weights);
        for _ in 1..tune("ROUNDS", 3.0) as usize {
            // All ghosts count as one node, which is never paired.
            let all: Vec<u32> = groups.iter().copied().chain((n..self.map.local()).map(|_| count as u32)).collect();
            let (pattern, entries) = contract(&self.pattern, &all, count);
            let pairs;
            (pairs, count) = pair(&pattern, &sum_into(pattern.entries(), &entries, weights));
            groups.iter_mut().for_each(|group| *group = pairs[*group as usize]);
        }
        let (first, _) = comm.offset(count as u64);
        let mut ids: Vec<f64> = groups.iter().map(|&group| (first + u64::from(group)) as f64).collect();
        ids.resize(self.map.local(), 0.0);
        self.halo.update(&mut ids, 1);
        let ghosts: Vec<u64> = ids[n..].iter().map(|&id| id as u64).collect();
        let (map, places) = IndexMap::of_rows(comm, count, &mut ghosts.iter().copied());
        groups.extend(ghosts.into_iter().map(places));
        let (pattern, entries) = contract(&self.pattern, &groups, count);
        *weights = sum_into(pattern.entries(), &entries, weights);
        groups.truncate(n);
        (self.aggregates, self.coarse_entries) = (groups, entries);
        Self::new(map, pattern)
    }

    /// Sets the blocks of the next level to the sums of this one's.
    pub fn sum_blocks(&self, coarse: &mut Self) {
        coarse.blocks.fill(NodeBlock::default());
        for (block, &entry) in self.blocks.iter().zip(&self.coarse_entries) {
            let sum = coarse.blocks[entry as usize].as_flattened_mut();
            sum.iter_mut().zip(block.as_flattened()).for_each(|(sum, value)| *sum += value);
        }
    }

    /// Adds `factors` times the next level's solution. With `from_zero`, x is not read.
    pub fn add_correction(&mut self, from_zero: bool, factors: Node, coarse: &Self) {
        for (x, &group) in self.x.iter_mut().zip(&self.aggregates) {
            *x = from_fn(|k| if from_zero { 0.0 } else { x[k] } + factors[k] * coarse.x[group as usize][k]);
        }
    }

    /// D_i = A_ii - the sum over j < i of A_ij D_j^-1 A_ji. `false` means that some D_i is singular.
    pub fn factorise(&mut self) -> bool {
        (0..self.map.owned()).all(|row| {
            let (blocks, diagonal) = (&self.blocks[self.pattern.span(row)], self.cuts[row][0] as usize);
            let mut pivot = Matrix4::from(blocks[diagonal]).cast::<f64>();
            for (block, &j) in blocks[..diagonal].iter().zip(self.pattern.row(row)) {
                let back = &self.blocks[self.pattern.position(j as usize, row as u32)];
                pivot -= Matrix4::from(times(block, &times(&self.inverses[j as usize], back))).cast::<f64>();
            }
            pivot.try_inverse().map(|inverse| self.inverses[row] = inverse.cast::<f32>().into()).is_some()
        })
    }

    fn update_ghosts(&mut self) {
        self.halo.update_pairs(self.x.as_flattened_mut().as_chunks_mut().0, 2);
    }

    /// x += (D + U)^-1 D (D + L)^-1 (r - A x). With `from_zero`, x is not read.
    pub fn smooth(&mut self, from_zero: bool) {
        if !from_zero {
            self.update_ghosts();
        }
        let Self { pattern, blocks, cuts, inverses, r, x, change, .. } = self;
        for row in 0..r.len() {
            let end = if from_zero { cuts[row][0] as usize } else { pattern.row(row).len() };
            let product = row_product(&blocks[pattern.span(row)][..end], pattern.row(row), x);
            change[row] = add_product([0.0; 4], &inverses[row], from_fn(|k| r[row][k] - product[k]));
            x[row] = if from_zero { change[row] } else { from_fn(|k| x[row][k] + change[row][k]) };
        }
        for row in (0..r.len()).rev() {
            let upper = cuts[row][0] as usize + 1..cuts[row][1] as usize;
            let product = row_product(&blocks[pattern.span(row)][upper.clone()], &pattern.row(row)[upper], change);
            let less = add_product([0.0; 4], &inverses[row], product);
            change[row] = from_fn(|k| change[row][k] - less[k]);
            x[row] = from_fn(|k| x[row][k] - less[k]);
        }
    }

    /// Sums r - A x over the aggregates. With `from_zero`, x is not read.
    pub fn restrict(&mut self, from_zero: bool, sums: &mut [Node]) {
        if !from_zero {
            self.update_ghosts();
        }
        sums.fill([0.0; 4]);
        for (row, (r, &group)) in self.r.iter().zip(&self.aggregates).enumerate() {
            let blocks = if from_zero { &[] } else { &self.blocks[self.pattern.span(row)] };
            let (product, sum) = (row_product(blocks, self.pattern.row(row), &self.x), &mut sums[group as usize]);
            *sum = from_fn(|k| sum[k] + r[k] - product[k]);
        }
    }
}
