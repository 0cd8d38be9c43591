//! Global order: items sorted by id and dealt to the ranks in consecutive blocks, as files and FFTs need them.

use std::ops::Range;

use bytemuck::Pod;

use super::clock::{Traffic, communicate};
use super::halo::swap;
use super::{Comm, GlobalId};

/// The ids `0..total` cut into one consecutive block per rank. Later blocks may be empty.
#[derive(Clone, Copy, Debug)]
pub struct Blocks {
    total: u64,
    length: u64,
}

impl Blocks {
    /// Blocks whose lengths are multiples of `unit`.
    pub fn new(comm: Comm, total: u64, unit: u64) -> Self {
        Self { total, length: total.div_ceil(unit).div_ceil(comm.size() as u64).max(1) * unit }
    }

    pub fn of_rank(self, rank: usize) -> Range<u64> {
        (rank as u64 * self.length).min(self.total)..((rank as u64 + 1) * self.length).min(self.total)
    }

    pub fn holder(self, id: u64) -> usize {
        (id / self.length) as usize
    }
}

/// One side of an exchange: the items in the order that they travel, and how many go to each rank that gets any.
struct Side {
    /// Stretches of consecutive items, as (first, length).
    runs: Vec<(u32, u32)>,
    partners: Vec<(usize, usize)>,
    buffer: Vec<f64>,
}

impl Side {
    fn new(lists: &[Vec<u32>]) -> Self {
        let mut runs: Vec<(u32, u32)> = Vec::new();
        for &item in lists.iter().flatten() {
            match runs.last_mut() {
                Some((first, length)) if *first + *length == item => *length += 1,
                _ => runs.push((item, 1)),
            }
        }
        let partners = lists.iter().map(Vec::len).enumerate().filter(|&(_, items)| items > 0).collect();
        Self { runs, partners, buffer: Vec::new() }
    }

    /// Each partner, and its part of the buffer.
    fn parts(&mut self, width: usize) -> impl Iterator<Item = (usize, &mut [f64])> {
        let mut rest = &mut self.buffer[..];
        self.partners.iter().map(move |&(rank, items)| (rank, rest.split_off_mut(..items * width).unwrap_or_default()))
    }

    /// Pairs each run's range in an array of items with its range in the buffer.
    fn ranges(runs: &[(u32, u32)], width: usize) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
        runs.iter().scan(0, move |next, &(first, length)| {
            let (first, length) = (first as usize * width, length as usize * width);
            *next += length;
            Some((first..first + length, *next - length..*next))
        })
    }

    fn transfer(&mut self, to: &mut Side, comm: Comm, width: usize, source: &[f64], target: &mut [f64]) {
        for side in [&mut *self, &mut *to] {
            side.buffer.resize(width * side.partners.iter().map(|(_, items)| items).sum::<usize>(), 0.0);
        }
        Self::ranges(&self.runs, width).for_each(|(items, slots)| self.buffer[slots].copy_from_slice(&source[items]));
        let messages = self.partners.len() as u64;
        let count = |traffic: &mut Traffic| {
            traffic.all_to_alls += 1;
            traffic.transpose_messages += messages;
        };
        communicate(count, || swap(comm, &mut Vec::new(), &mut to.parts(width), &mut self.parts(width), &mut || ()));
        Self::ranges(&to.runs, width).for_each(|(items, slots)| target[items].copy_from_slice(&to.buffer[slots]));
    }
}

/// Moves values between a rank's own list of items and the block that it holds in global order.
///
/// Several ranks may list the same id, provided that they give it the same values.
pub struct BlockOrder {
    comm: Comm,
    block: Range<u64>,
    listed: Side,
    held: Side,
    /// Stretches that stay on this rank, as (first item, first place in the block, length).
    kept: Vec<[u32; 3]>,
}

impl BlockOrder {
    /// Collective.
    pub fn new(comm: Comm, ids: &[GlobalId], blocks: Blocks) -> Self {
        let locate = |id: u64| (blocks.holder(id), id - blocks.of_rank(blocks.holder(id)).start);
        Self::plan(comm, blocks.of_rank(comm.rank()), &mut ids.iter().map(|id| locate(id.0)))
    }

    /// For blocks of any lengths, of which this rank holds `block`. Collective.
    #[cfg(single_mumps)]
    pub fn uneven(comm: Comm, ids: impl Iterator<Item = GlobalId>, block: Range<u64>) -> Self {
        let firsts = comm.all_gather(&[block.start]);
        let locate = |GlobalId(id)| {
            let holder = firsts.partition_point(|&first| first <= id) - 1;
            (holder, id - firsts[holder])
        };
        Self::plan(comm, block, &mut ids.map(locate))
    }

    /// Each of `homes` is the rank that holds an item, and the item's place in that rank's block. Collective.
    pub fn plan(comm: Comm, block: Range<u64>, homes: &mut dyn Iterator<Item = (usize, u64)>) -> Self {
        let (mut listed, mut places) = (vec![Vec::new(); comm.size()], vec![Vec::new(); comm.size()]);
        for (item, (holder, place)) in homes.enumerate() {
            listed[holder].push(item as u32);
            places[holder].push(place as u32);
        }
        let mut kept: Vec<[u32; 3]> = Vec::new();
        for (item, place) in
            std::mem::take(&mut listed[comm.rank()]).into_iter().zip(std::mem::take(&mut places[comm.rank()]))
        {
            match kept.last_mut() {
                Some([first, start, length]) if [*first + *length, *start + *length] == [item, place] => *length += 1,
                _ => kept.push([item, place, 1]),
            }
        }
        Self { comm, kept, block, listed: Side::new(&listed), held: Side::new(&comm.exchange(places)) }
    }

    /// The ids that this rank holds.
    pub fn block(&self) -> Range<u64> {
        self.block.clone()
    }

    fn kept_ranges(&self, width: usize) -> impl Iterator<Item = [Range<usize>; 2]> {
        self.kept.iter().map(move |&[item, place, length]| {
            [item, place].map(|first| first as usize * width..(first + length) as usize * width)
        })
    }

    /// Fills `block` from `values`; both have `width` numbers per item. Collective.
    pub fn gather(&mut self, width: usize, values: &[f64], block: &mut [f64]) {
        self.kept_ranges(width).for_each(|[items, places]| block[places].copy_from_slice(&values[items]));
        self.listed.transfer(&mut self.held, self.comm, width, values, block);
    }

    /// The reverse of `gather`. Collective.
    pub fn scatter(&mut self, width: usize, block: &[f64], values: &mut [f64]) {
        self.kept_ranges(width).for_each(|[items, places]| values[items].copy_from_slice(&block[places]));
        self.held.transfer(&mut self.listed, self.comm, width, block, values);
    }
}

/// Numbers the distinct keys of all ranks in sorted order, and returns each key's number and their count.
/// Collective. The first entry of a key is below `bound`.
pub fn number_keys<const N: usize>(comm: Comm, keys: &[[u64; N]], bound: u64) -> (Vec<GlobalId>, u64)
where
    [u64; N]: Pod,
{
    let blocks = Blocks::new(comm, bound, 1);
    let mut questions = vec![Vec::new(); comm.size()];
    keys.iter().for_each(|key| questions[blocks.holder(key[0])].push(*key));
    let questions = comm.exchange(questions);
    let mut held = questions.concat();
    held.sort_unstable();
    held.dedup();
    let (first, total) = comm.offset(held.len() as u64);
    let number = |key: &[u64; N]| GlobalId(first + held.partition_point(|other| other < key) as u64);
    let answers = comm.exchange(questions.iter().map(|keys| keys.iter().map(number).collect()).collect());
    let mut answers: Vec<_> = answers.into_iter().map(Vec::into_iter).collect();
    (keys.iter().filter_map(|key| answers[blocks.holder(key[0])].next()).collect(), total)
}
