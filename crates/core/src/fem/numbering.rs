//! Numbers the nodes that cells share, for bases beyond the vertices.

use std::collections::HashMap;

use crate::mesh::{Adjacency, Entity, Mesh, Point};
use crate::parallel::IndexMap;
use crate::sorting::sort_few;

/// A node of the reference simplex.
#[derive(Clone, Copy, Debug)]
pub struct Node {
    /// A bit mask of the corners of the vertex, edge or face whose cells share the node.
    pub support: u8,
    /// Its `lattice` coordinates, which tell it from the other nodes of that entity.
    pub weights: [u8; 4],
}

impl Node {
    /// The node of a continuous space, which all cells that touch it share.
    pub fn continuous(weights: [u8; 4]) -> Self {
        Self { support: (0..4).filter(|&a| weights[a] > 0).map(|a| 1 << a).sum(), weights }
    }
}

/// The nodes of a mesh of simplices. The owner of a node holds every cell that touches it.
#[derive(Debug)]
pub struct Numbering {
    pub map: IndexMap,
    per_cell: usize,
    cell_nodes: Vec<u32>,
}

impl Numbering {
    /// Numbers the given nodes of every local cell, in the order in which the cells reach them. Collective.
    pub fn new(mesh: &Mesh, nodes: &[Node]) -> Self {
        let geometry = &mesh.geometry;
        let (mut found, mut keys) = (HashMap::new(), Vec::<([u64; 5], u64)>::new());
        let (mut cell_nodes, mut corners) =
            (Vec::with_capacity(geometry.cells.len() * nodes.len()), Vec::<Point>::new());
        for cell in &geometry.cells {
            let point = |a: usize| geometry.points[cell.corners[a] as usize];
            let mut by_id = [0, 1, 2, 3];
            sort_few(&mut by_id[..=mesh.dim], |&a| point(a).vertex);
            for node in nodes {
                let support = || by_id.into_iter().filter(|a| node.support >> a & 1 == 1);
                corners.clear();
                corners.extend(support().map(point));
                let Entity { key: [a, b, c, winding], owner } = Entity::new(&corners, &mesh.labels.periods);
                let place = support().fold(0, |code, a| code << 8 | u64::from(node.weights[a]));
                let key = if corners.len() > mesh.dim {
                    [a, u64::MAX, cell.id.0, 0, place]
                } else {
                    [a, b, c, winding, place]
                };
                cell_nodes.push(*found.entry(key).or_insert_with(|| {
                    keys.push((key, owner));
                    keys.len() as u32 - 1
                }));
            }
        }
        let is_ghost = |&node: &usize| keys[node].1 as usize != mesh.comm.rank();
        let (ghosts, mut order): (Vec<usize>, Vec<usize>) = (0..keys.len()).partition(is_ghost);
        order.extend(&ghosts);
        let mut renumbered = vec![0; keys.len()];
        order.iter().enumerate().for_each(|(new, &old)| renumbered[old] = new as u32);
        cell_nodes.iter_mut().for_each(|node| *node = renumbered[*node as usize]);
        let ordered: Vec<_> = order.iter().map(|&node| keys[node].0).collect();
        let owners: Vec<_> = ghosts.iter().map(|&node| keys[node].1 as u32).collect();
        Self { map: IndexMap::new(mesh.comm, &ordered, &owners), per_cell: nodes.len(), cell_nodes }
    }

    /// The local nodes of each local cell, one cell after another.
    pub fn cell_nodes(&self) -> &[u32] {
        &self.cell_nodes
    }

    /// The local nodes of one cell.
    pub fn of_cell(&self, cell: usize) -> &[u32] {
        &self.cell_nodes[cell * self.per_cell..][..self.per_cell]
    }

    /// The local cells around each owned node.
    pub fn cells_around_nodes(&self) -> Adjacency {
        Adjacency::inverse(self.map.owned(), self.cell_nodes.len() / self.per_cell, |cell| {
            self.of_cell(cell).iter().copied()
        })
    }
}
