//! Deals vertices to ranks, and sends each rank the cells around its own.

use super::curve::{from_words, to_words};
use super::{Adjacency, Piece};
use crate::Result;
use crate::parallel::{Comm, GlobalId};

impl Piece {
    /// Gives the vertices of a whole mesh to `parts` owners, by METIS on the graph of its edges.
    pub fn assign_owners(&mut self, parts: usize) -> Result<()> {
        if parts == 1 {
            return Ok(());
        }
        let vertex = |p: &u32| self.points[*p as usize].vertex.0 as u32;
        let count = self.points.iter().map(|point| point.vertex.0 as usize + 1).max().unwrap_or(0);
        let around = Adjacency::inverse(count, self.cells.len(), |c| self.cells[c].points().iter().map(vertex));
        let graph = Adjacency::from_rows(count, |v, neighbours| {
            let corners = around.row(v).iter().flat_map(|&c| self.cells[c as usize].points());
            neighbours.extend(corners.map(vertex).filter(|&other| other as usize != v));
        });
        let owners = graph.partition(None, parts)?;
        self.points.iter_mut().for_each(|point| point.owner = owners[point.vertex.0 as usize].into());
        Ok(())
    }

    /// Sends `cells[r]` to rank r, and adds what arrives.
    fn share(&mut self, comm: Comm, cells: &[Vec<u32>]) {
        let pieces = cells.iter().map(|cells| self.select(cells));
        let (points, cells, curves): (Vec<_>, Vec<_>, Vec<_>) =
            pieces.map(|piece| (piece.points, piece.cells, to_words(&piece.curves))).collect();
        for ((points, cells), curves) in
            comm.exchange(points).into_iter().zip(comm.exchange(cells)).zip(comm.exchange(curves))
        {
            self.append(Piece { points, cells, curves: from_words(&curves).expect("another rank has written them") });
        }
    }

    /// Sends each cell to the ranks that `destinations` lists for it, and keeps no other. Collective.
    pub(super) fn send(&mut self, comm: Comm, destinations: impl Fn(&Self, usize, &mut Vec<usize>)) {
        let (mut outgoing, mut ranks) = (vec![Vec::new(); comm.size()], Vec::new());
        let mut stays = vec![false; self.cells.len()];
        for cell in 0..self.cells.len() {
            ranks.clear();
            destinations(self, cell, &mut ranks);
            for &rank in &ranks {
                if rank == comm.rank() {
                    stays[cell] = true;
                } else if outgoing[rank].last() != Some(&(cell as u32)) {
                    outgoing[rank].push(cell as u32);
                }
            }
        }
        self.share(comm, &outgoing);
        let mut stays = stays.into_iter();
        self.cells.retain(|_| stays.next().unwrap_or(true));
        self.tidy();
    }

    /// Turns any spread of the cells into one where each rank has `layers` layers of cells around its own
    /// vertices. Collective.
    pub(super) fn distribute(&mut self, comm: Comm, layers: usize) {
        self.send(comm, |piece, c, ranks| {
            ranks.extend(piece.cells[c].points().iter().map(|&p| piece.points[p as usize].owner as usize))
        });
        for _ in 1..layers {
            let mut ghosts = vec![Vec::<GlobalId>::new(); comm.size()];
            for point in self.points.iter().filter(|point| point.owner as usize != comm.rank()) {
                ghosts[point.owner as usize].push(point.vertex);
            }
            let around = |mut wanted: Vec<GlobalId>| -> Vec<u32> {
                wanted.sort_unstable();
                let touches = |p: &u32| wanted.binary_search(&self.points[*p as usize].vertex).is_ok();
                let candidates = if wanted.is_empty() { 0 } else { self.cells.len() as u32 };
                (0..candidates).filter(|&c| self.cells[c as usize].points().iter().any(touches)).collect()
            };
            let outgoing: Vec<_> = comm.exchange(ghosts).into_iter().map(around).collect();
            self.share(comm, &outgoing);
            self.tidy();
        }
        self.cells.shrink_to_fit();
    }
}
