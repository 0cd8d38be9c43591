//! One level of the coupled multigrid: its aggregates, and its smoother.

use crate::linear::invert;
use crate::mesh::Adjacency;
use crate::parallel::{Halo, IndexMap};

/// The velocity, with a zero for its third component in 2D, and then the pressure.
pub type Node = [f32; 4];
/// Column by column.
pub type NodeBlock = [Node; 4];

/// A node is paired only along an edge with at least this share of the weight of its heaviest.
const STRONG: f64 = 0.3;
/// The largest eigenvalue that the damped smoother leaves of A. At 2 it would diverge.
const MOST_OVERSHOOT: f64 = 1.5;
/// A smoother that needs a smaller damping factor is factorised again with a larger `Level::shift`.
const LEAST_DAMPING: f32 = 0.65;
/// The first shift, which then doubles, and the last.
const SHIFTS: [f32; 2] = [0.04, 0.64];

#[inline(always)]
pub fn add_product(mut sum: Node, block: &NodeBlock, x: Node) -> Node {
    for k in 0..4 {
        sum[k] += (block[0][k] * x[0] + block[1][k] * x[1]) + (block[2][k] * x[2] + block[3][k] * x[3]);
    }
    sum
}

#[inline(always)]
pub fn times(a: &NodeBlock, b: &NodeBlock) -> NodeBlock {
    let column = |l: usize| add_product([0.0; 4], a, b[l]);
    [column(0), column(1), column(2), column(3)]
}

/// a + factor b
#[inline(always)]
fn plus(a: Node, factor: f32, b: Node) -> Node {
    [a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2], a[3] + factor * b[3]]
}

#[inline(always)]
fn row_product(blocks: &[NodeBlock], columns: &[u32], x: &[Node]) -> Node {
    let mut sum = [0.0; 4];
    for (block, &column) in blocks.iter().zip(columns) {
        sum = add_product(sum, block, x[column as usize]);
    }
    sum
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

/// Pairs each row with its heaviest free neighbour among the rows. One that finds none joins the pair of its heaviest
/// neighbour. Returns each row's group, and their number.
fn pair(pattern: &Adjacency, weights: &[f64]) -> (Vec<u32>, usize) {
    let (mut groups, mut sizes) = (vec![u32::MAX; pattern.rows()], Vec::new());
    for row in 0..pattern.rows() {
        if groups[row] != u32::MAX {
            continue;
        }
        let edges = pattern.row(row).iter().map(|&column| column as usize).zip(&weights[pattern.span(row)]);
        let edges = edges.filter(|&(column, _)| column != row && column < pattern.rows());
        let least = STRONG * edges.clone().fold(0.0, |heaviest, (_, weight)| weight.max(heaviest));
        let heaviest = |size: u8| {
            let open = edges.clone().filter(|&(j, _)| sizes.get(groups[j] as usize).map_or(1, |&size| size) == size);
            // Round-off must not decide between the equal edges of a box.
            open.fold(
                (None, least),
                |best, (j, &weight)| if weight > 1.001 * best.1 { (Some(j), weight) } else { best },
            )
            .0
        };
        match heaviest(1).or_else(|| heaviest(2)) {
            Some(other) if groups[other] != u32::MAX => {
                groups[row] = groups[other];
                sizes[groups[row] as usize] += 1;
            }
            other => {
                (groups[row], groups[other.unwrap_or(row)]) = (sizes.len() as u32, sizes.len() as u32);
                sizes.push(1 + u8::from(other.is_some()));
            }
        }
    }
    (groups, sizes.len())
}

pub struct Level {
    pub map: IndexMap,
    halo: Halo,
    pub pattern: Adjacency,
    pub blocks: Vec<NodeBlock>,
    /// The places in each row of the diagonal and of the first ghost.
    cuts: Vec<[u32; 2]>,
    /// The incomplete factors, with the inverses of the pivots on the diagonal.
    factors: Vec<NodeBlock>,
    /// The next level's node of each owned node, and its entry of each entry.
    aggregates: Vec<u32>,
    coarse_entries: Vec<u32>,
    pub r: Vec<Node>,
    /// With its ghosts.
    pub x: Vec<Node>,
    change: Vec<Node>,
    damping: f32,
    /// The share by which the factorisation sees a larger diagonal.
    shift: f32,
    /// The vector that the undamped smoother changes most, as far as it is known.
    wildest: Vec<Node>,
}

impl Level {
    pub fn new(map: IndexMap, pattern: Adjacency) -> Self {
        let n = map.owned();
        let cuts = |row: usize| [row, n].map(|cut| pattern.row(row).partition_point(|&j| (j as usize) < cut) as u32);
        Self {
            halo: map.halo(2),
            blocks: vec![NodeBlock::default(); pattern.entries()],
            cuts: (0..n).map(cuts).collect(),
            factors: Vec::new(),
            aggregates: Vec::new(),
            coarse_entries: Vec::new(),
            r: vec![[0.0; 4]; n],
            x: vec![[0.0; 4]; map.local()],
            change: vec![[0.0; 4]; n],
            damping: 1.0,
            shift: 0.0,
            wildest: Vec::new(),
            pattern,
            map,
        }
    }

    /// Aggregates by three rounds of pairing, and turns the `weights` into the new level's. Collective.
    pub fn coarsen(&mut self, weights: &mut Vec<f64>) -> Self {
        let (comm, n) = (self.map.comm(), self.map.owned());
        let (mut groups, mut count) = pair(&self.pattern, weights);
        for _ in 1..3 {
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

    /// Adds the next level's solution. With `from_zero`, x is not read.
    pub fn add_correction(&mut self, from_zero: bool, coarse: &Self) {
        for (x, &group) in self.x.iter_mut().zip(&self.aggregates) {
            *x = plus(if from_zero { [0.0; 4] } else { *x }, 1.0, coarse.x[group as usize]);
        }
    }

    /// Readies the smoother for the present blocks. `false` means a breakdown. Collective.
    pub fn update_smoother(&mut self) -> bool {
        loop {
            if self.map.comm().any(!self.factorise()) {
                return false;
            }
            self.find_damping();
            // A few unstable pivots would otherwise damp the smoother everywhere.
            if self.damping >= LEAST_DAMPING || self.shift >= SHIFTS[1] {
                return true;
            }
            self.shift = (2.0 * self.shift).max(SHIFTS[0]);
            self.wildest.clear();
        }
    }

    /// ILU(0) of the owned rows and columns. `false` means that some pivot is singular.
    fn factorise(&mut self) -> bool {
        let Self { pattern, cuts, factors, .. } = self;
        factors.clone_from(&self.blocks);
        for (row, [diagonal, _]) in cuts.iter().enumerate() {
            let block = &mut factors[pattern.span(row).start + *diagonal as usize];
            (0..4).for_each(|k| block[k][k] *= 1.0 + self.shift);
        }
        let mut places = vec![u32::MAX; cuts.len()];
        (0..cuts.len()).all(|row| {
            let (first, [diagonal, end]) = (pattern.span(row).start, cuts[row].map(|cut| cut as usize));
            let (columns, (earlier, blocks)) = (&pattern.row(row)[..end], factors.split_at_mut(first));
            columns.iter().enumerate().for_each(|(place, &column)| places[column as usize] = place as u32);
            for (place, k) in columns[..diagonal].iter().map(|&k| k as usize).enumerate() {
                let (others, [pivot, end]) = (&earlier[pattern.span(k)], cuts[k].map(|cut| cut as usize));
                let multiplier = times(&blocks[place], &others[pivot]);
                blocks[place] = multiplier;
                for (upper, &column) in others[pivot + 1..end].iter().zip(&pattern.row(k)[pivot + 1..]) {
                    if let Some(block) = blocks.get_mut(places[column as usize] as usize) {
                        let product = times(&multiplier, upper);
                        for l in 0..4 {
                            block[l] = plus(block[l], -1.0, product[l]);
                        }
                    }
                }
            }
            columns.iter().for_each(|&column| places[column as usize] = u32::MAX);
            let mut pivot = blocks[diagonal].map(|column| column.map(f64::from));
            invert(pivot.as_flattened_mut(), 4);
            blocks[diagonal] = pivot.map(|column| column.map(|entry| entry as f32));
            blocks[diagonal].as_flattened().iter().all(|entry| entry.is_finite())
        })
    }

    /// Damps the smoother, so that it overshoots no vector by much. The power method finds the largest eigenvalue of
    /// (L U)^-1 A, and goes on from where it stood for the last matrix. Collective.
    fn find_damping(&mut self) {
        let (comm, n) = (self.map.comm(), self.map.owned());
        let is_new = comm.any(self.wildest.len() != n);
        if is_new {
            let noise = |i: usize| xxhash_rust::xxh3::xxh3_64(&i.to_le_bytes()) as i64 as f32 / i64::MAX as f32;
            self.wildest = (0..n).map(|i| [noise(3 * i), noise(3 * i + 1), noise(3 * i + 2), 0.0]).collect();
        }
        let speed = |x: &[Node]| {
            comm.sum([x.iter().flat_map(|x| &x[..3]).map(|&u| f64::from(u).powi(2)).sum::<f64>()])[0].sqrt()
        };
        self.r.fill([0.0; 4]);
        let (mut size, mut growths) = (speed(&self.wildest), [1.0; 2]);
        for _ in 0..if is_new { 8 } else { 2 } {
            self.x
                .iter_mut()
                .zip(&self.wildest)
                .for_each(|(x, &wildest)| *x = plus([0.0; 4], size.recip() as f32, wildest));
            self.smooth();
            self.wildest.copy_from_slice(&self.change);
            size = speed(&self.wildest);
            growths = [growths[1], size];
        }
        if !size.is_normal() {
            self.wildest.clear();
        }
        self.damping = (MOST_OVERSHOOT / (growths[0] * growths[1]).sqrt()).min(1.0) as f32;
    }

    fn update_ghosts(&mut self) {
        self.halo.update_pairs(self.x.as_flattened_mut().as_chunks_mut().0, 2);
    }

    /// x += damping (L U)^-1 (r - A x)
    pub fn smooth(&mut self) {
        self.update_ghosts();
        let Self { pattern, blocks, cuts, factors, r, x, change, damping, .. } = self;
        for row in 0..r.len() {
            let (span, columns) = (pattern.span(row), pattern.row(row));
            let product = row_product(&blocks[span.clone()], columns, x);
            let lower = row_product(&factors[span][..cuts[row][0] as usize], columns, change);
            change[row] = plus(plus(r[row], -1.0, product), -1.0, lower);
        }
        for row in (0..r.len()).rev() {
            let (factors, [diagonal, end]) = (&factors[pattern.span(row)], cuts[row].map(|cut| cut as usize));
            let upper = row_product(&factors[diagonal + 1..end], &pattern.row(row)[diagonal + 1..], change);
            change[row] = add_product([0.0; 4], &factors[diagonal], plus(change[row], -1.0, upper));
            x[row] = plus(x[row], *damping, change[row]);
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
            *sum = plus(plus(*sum, 1.0, *r), -1.0, product);
        }
    }
}
