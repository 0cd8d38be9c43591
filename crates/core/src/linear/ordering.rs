//! The order in which a factorisation eliminates its unknowns.

use crate::case::CellKind;
use crate::mesh::{Adjacency, Mesh};
use crate::parallel::{Comm, MetisGraph};

/// A part of a box with at most this many vertices is not cut. Smaller fronts cost more in calls than they save in fill.
const LEAF: u64 = 16;
/// The cuts within a part of at most this size make one front. Each front passes on a matrix as large as its border, which
/// for so short a cut costs more than the fill that it saves.
const TWIG: u64 = 64;

/// On rank 0, the turn of each node in a nested dissection of `total` unknowns, of which a node has a `block`.
///
/// `pattern` has the global rows and columns of this rank's entries, and `known` the turns of its nodes, if all ranks know
/// theirs. This is once for all matrices of a pattern. Collective.
pub fn elimination_order(
    comm: Comm,
    [total, block]: [usize; 2],
    pattern: &[Vec<u32>; 2],
    known: Option<Vec<u32>>,
) -> Option<Vec<u32>> {
    match known {
        Some(turns) => on_root(comm, turns),
        None => dissect_graph(comm, total, block as u32, pattern),
    }
}

/// The items of all ranks in their order, on rank 0. Collective.
fn on_root<T: bytemuck::Pod>(comm: Comm, items: Vec<T>) -> Option<Vec<T>> {
    let mut outgoing = vec![Vec::new(); comm.size()];
    outgoing[0] = items;
    Some(comm.exchange(outgoing).concat()).filter(|_| comm.is_root())
}

/// METIS is serial, so the graph of the nodes goes to rank 0, as it would for MUMPS's own orderings.
fn dissect_graph(comm: Comm, total: usize, block: u32, [rows, columns]: &[Vec<u32>; 2]) -> Option<Vec<u32>> {
    let entries = rows.iter().zip(columns).filter(|&(i, j)| i != j && i % block == 0 && j % block == 0);
    let edges = on_root(comm, entries.map(|(i, j)| [i / block, j / block]).collect())?;
    // METIS needs each edge in both directions.
    let nodes = total / block as usize;
    let ends = Adjacency::inverse(nodes, edges.len(), |edge| edges[edge]);
    let graph = Adjacency::from_rows(nodes, |node, row| {
        row.extend(ends.row(node).iter().flat_map(|&edge| edges[edge as usize]).filter(|&end| end as usize != node));
    });
    drop((edges, ends));
    MetisGraph::new((0..nodes).map(|node| graph.row(node))).ok()?.nested_dissection()
}

/// The turn of each owned vertex of a box that is cut by planes (George, 1973). That takes no time, and its halves are
/// equal. Tets couple so few of a cube's corners that METIS finds smaller separators.
pub fn box_dissection(mesh: &Mesh) -> Option<Vec<u32>> {
    let grid = mesh.grid.as_ref().filter(|grid| grid.spec.cell != CellKind::Tet)?;
    let turn = |id| turn_in_box(grid.index_of(id), grid.vertex_counts(), grid.periodic) as u32;
    Some(mesh.vertex_ids().into_iter().map(turn).collect())
}

/// Each cut puts the vertices below it first, then those above it, and its own last. A periodic axis takes two cuts.
/// The vertices of a leaf share its first turn, and those on the cuts of a twig share its last.
fn turn_in_box(mut place: [u64; 3], mut counts: [u64; 3], mut periodic: [bool; 3]) -> u64 {
    let (mut earlier, mut just_opened, mut is_on_cut, mut last_of_twig) = (0, None, false, None);
    loop {
        let size = counts.iter().product::<u64>();
        if !is_on_cut && size <= LEAF {
            return earlier;
        }
        last_of_twig = last_of_twig.or((!is_on_cut && size <= TWIG).then_some(earlier + size - 1));
        // The longest axis has the smallest cut.
        let length = |&k: &usize| (counts[k] > 1, if periodic[k] { counts[k] } else { 2 * counts[k] });
        let Some(axis) = just_opened.take().or((0..3).max_by_key(length)).filter(|&k| counts[k] > 1) else {
            return earlier;
        };
        let (cut, layer) = (if periodic[axis] { 0 } else { counts[axis] / 2 }, size / counts[axis]);
        if place[axis] == cut {
            if let Some(last) = last_of_twig {
                return last;
            }
            earlier += (counts[axis] - 1) * layer;
            (place[axis], counts[axis], is_on_cut) = (0, 1, true);
        } else if place[axis] < cut {
            counts[axis] = cut;
        } else {
            earlier += cut * layer;
            (place[axis], counts[axis]) = (place[axis] - cut - 1, counts[axis] - cut - 1);
        }
        just_opened = Some(axis).filter(|_| std::mem::take(&mut periodic[axis]) && counts[axis] > 1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn most_of_a_box_lies_in_small_leaves_and_its_middle_is_last() {
        for (counts, periodic) in
            [([19, 4, 1], [false; 3]), ([16, 7, 1], [true, true, false]), ([3, 7, 5], [true, false, true])]
        {
            let [nx, ny, nz] = counts;
            let places: Vec<_> = (0..nx * ny * nz).map(|i| [i % nx, i / nx % ny, i / nx / ny]).collect();
            let turn = |place: &[u64; 3]| turn_in_box(*place, counts, periodic);
            let are_neighbours = |a: &[u64; 3], b: &[u64; 3]| {
                (0..3).all(|k| a[k].abs_diff(b[k]) <= 1 || periodic[k] && a[k].abs_diff(b[k]) == counts[k] - 1)
            };
            assert!(places.iter().all(|place| turn(place) < nx * ny * nz));
            // A leaf comes before all its neighbours.
            let is_leaf = |t: u64| {
                let members = places.iter().filter(|a| turn(a) == t);
                members.clone().count() as u64 <= LEAF
                    && members.clone().all(|a| places.iter().all(|b| !are_neighbours(a, b) || turn(b) >= t))
            };
            let turns: Vec<_> = places.iter().map(turn).collect();
            let in_leaves: Vec<_> = turns.iter().filter(|&&t| is_leaf(t)).collect();
            assert!(2 * in_leaves.len() >= turns.len(), "{counts:?}");
            // Its vertices would fill the turns up to the next one in use, so no other part has come into it.
            for &t in in_leaves {
                let members = turns.iter().filter(|&&other| other == t).count() as u64;
                assert!(turns.iter().all(|&other| other <= t || other >= t + members), "{counts:?}");
            }
        }
        assert!((0..4).all(|y| turn_in_box([9, y, 0], [19, 4, 1], [false; 3]) >= 72));
    }

    #[test]
    fn a_twig_has_four_leaves_and_one_cross() {
        let turns: Vec<_> = (0..49).map(|i| turn_in_box([i % 7, i / 7, 0], [7, 7, 1], [false; 3])).collect();
        let mut sorted = turns.clone();
        sorted.sort_unstable();
        assert_eq!(sorted.chunk_by(u64::eq).map(<[u64]>::len).collect::<Vec<_>>(), [9, 9, 9, 9, 13]);
        assert!((0..7).all(|k| turns[21 + k] == 48 && turns[3 + 7 * k] == 48));
    }
}
