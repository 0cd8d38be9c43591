//! The order in which a factorisation eliminates its unknowns.

use crate::mesh::Adjacency;
use crate::parallel::{Comm, nested_dissection};

/// On rank 0, the turn of each of `total` unknowns by METIS's nested dissection, which keeps a node's `block` together.
///
/// `pattern` has the global rows and columns of this rank's entries. METIS is serial, so the graph of the nodes goes to
/// rank 0, as it would for MUMPS's own orderings. That is once for all matrices of a pattern. Collective.
pub fn elimination_order(comm: Comm, total: usize, block: usize, [rows, columns]: &[Vec<u32>; 2]) -> Option<Vec<u32>> {
    let block = block as u32;
    let entries = rows.iter().zip(columns).filter(|&(i, j)| i != j && i % block == 0 && j % block == 0);
    let mut outgoing = vec![Vec::new(); comm.size()];
    outgoing[0].extend(entries.map(|(i, j)| [i / block, j / block]));
    let edges = comm.exchange(outgoing).concat();
    if !comm.is_root() {
        return None;
    }
    // METIS needs each edge in both directions.
    let nodes = total / block as usize;
    let ends = Adjacency::inverse(nodes, edges.len(), |edge| edges[edge]);
    let graph = Adjacency::from_rows(nodes, |node, row| {
        row.extend(ends.row(node).iter().flat_map(|&edge| edges[edge as usize]).filter(|&end| end as usize != node));
    });
    drop((edges, ends));
    let turns = nested_dissection((0..nodes).map(|node| graph.row(node)))?;
    Some(turns.into_iter().flat_map(|turn| turn * block..(turn + 1) * block).collect())
}
