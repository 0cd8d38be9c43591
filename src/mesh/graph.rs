//! Compressed lists of lists, and METIS partitions of the graphs that they describe.

use crate::parallel::{deferring_sigterm, metis_index_bits};
use crate::{Error, Result};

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
    pub fn partition(&self, weights: Option<&[metis::Idx]>, parts: usize) -> Result<Vec<u32>> {
        if parts == 1 || self.rows() <= parts {
            return Ok((0..self.rows()).map(|row| (row % parts) as u32).collect());
        }
        let fail = |cause: &dyn std::fmt::Display| Error::Library { call: "METIS", cause: cause.to_string() };
        let (loaded, built) = (metis_index_bits(), metis::Idx::BITS);
        if loaded != built {
            return Err(fail(&format!(
                "the library has {loaded}-bit indices, but keelflow was built with a metis.h for {built} bits; build it \
                 again with that library's headers first in CPATH"
            )));
        }
        metis::Idx::try_from(self.entries())
            .map_err(|_| fail(&"the mesh has more edges than its indices can count"))?;
        let starts: Vec<_> = self.starts.iter().map(|&start| start as metis::Idx).collect();
        let items: Vec<_> = self.items.iter().map(|&item| item as metis::Idx).collect();
        let mut graph = metis::Graph::new(1, parts as metis::Idx, &starts, &items).map_err(|e| fail(&e))?;
        if let Some(weights) = weights {
            graph = graph.set_vwgt(weights);
        }
        let mut part = vec![0; self.rows()];
        // Bisection balances better, and the k-way method is faster for many parts.
        let few = parts <= 16 || self.rows() < 32 * parts;
        deferring_sigterm(|| if few { graph.part_recursive(&mut part) } else { graph.part_kway(&mut part) })
            .map_err(|e| fail(&e))?;
        Ok(part.into_iter().map(|part| part as u32).collect())
    }
}
