//! Compressed lists of lists, and METIS partitions of the graphs that they describe.

use crate::Result;
use crate::parallel::MetisGraph;

/// One list of local indices per row.
#[derive(Clone, Debug)]
pub struct Adjacency {
    starts: Vec<usize>,
    items: Vec<u32>,
}

impl Adjacency {
    /// Lets `fill` push each row's items, which are then sorted and freed of repeats.
    pub fn from_rows(rows: usize, mut fill: impl FnMut(usize, &mut Vec<u32>)) -> Self {
        let (mut starts, mut items, mut row) = (Vec::with_capacity(rows + 1), Vec::new(), Vec::new());
        starts.push(0);
        for i in 0..rows {
            row.clear();
            fill(i, &mut row);
            row.sort_unstable();
            row.dedup();
            items.extend_from_slice(&row);
            starts.push(items.len());
        }
        items.shrink_to_fit();
        Self { starts, items }
    }

    /// For each item below `rows`, those of `0..lists` whose `members` include it.
    pub fn inverse<I: IntoIterator<Item = u32>>(rows: usize, lists: usize, members: impl Fn(usize) -> I) -> Self {
        let pairs =
            || (0..lists).flat_map(|list| members(list).into_iter().map(move |row| (row as usize, list as u32)));
        let mut starts = vec![0; rows + 1];
        pairs().filter(|&(row, _)| row < rows).for_each(|(row, _)| starts[row + 1] += 1);
        (0..rows).for_each(|row| starts[row + 1] += starts[row]);
        let (mut next, mut items) = (starts.clone(), vec![0; starts[rows]]);
        pairs().filter(|&(row, _)| row < rows).for_each(|(row, list)| {
            items[next[row]] = list;
            next[row] += 1;
        });
        Self { starts, items }
    }

    #[inline]
    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of items in all rows.
    #[inline]
    pub fn entries(&self) -> usize {
        self.items.len()
    }

    /// Where a row lies among all entries.
    #[inline]
    pub fn span(&self, row: usize) -> std::ops::Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    #[inline]
    pub fn row(&self, row: usize) -> &[u32] {
        &self.items[self.span(row)]
    }

    /// The place among all entries of an item that the row holds.
    #[inline]
    pub fn position(&self, row: usize, item: u32) -> usize {
        self.starts[row] + self.row(row).partition_point(|&other| other < item)
    }

    /// The part of each row, by METIS. The graph is symmetric and has no loops. A part may stay empty.
    pub fn partition(&self, weights: Option<&[u32]>, parts: usize) -> Result<Vec<u32>> {
        if parts == 1 || self.rows() <= parts {
            return Ok((0..self.rows()).map(|row| (row % parts) as u32).collect());
        }
        MetisGraph::new((0..self.rows()).map(|row| self.row(row)))?.partition(weights, parts)
    }
}
