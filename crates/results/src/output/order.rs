//! Puts values into the global order of the files, which no partition changes.

use crate::mesh::Mesh;
use crate::parallel::{BlockOrder, Blocks, Comm, GlobalId};

/// The items of one kind that this rank owns, and the block of all items that it reads and writes.
pub(super) struct Order {
    pub ids: Vec<GlobalId>,
    pub total: u64,
    blocks: BlockOrder,
}

/// The local indices of the points whose vertices this rank owns.
pub(super) fn owned_points(mesh: &Mesh) -> impl Iterator<Item = usize> + '_ {
    (0..mesh.geometry.points.len()).filter(|&p| (mesh.geometry.point_vertex[p] as usize) < mesh.vertices.owned())
}

/// All that moves values is collective, and so are the constructors.
impl Order {
    fn new(comm: Comm, ids: Vec<GlobalId>, total: u64) -> Self {
        Self { blocks: BlockOrder::new(comm, &ids, Blocks::new(comm, total, 1)), ids, total }
    }

    pub fn vertices(mesh: &Mesh) -> Self {
        Self::new(mesh.comm, mesh.vertex_ids(), mesh.vertices.total())
    }

    pub fn points(mesh: &Mesh) -> Self {
        Self::new(mesh.comm, owned_points(mesh).map(|p| mesh.geometry.points[p].id).collect(), mesh.total_points)
    }

    pub fn cells(mesh: &Mesh) -> Self {
        let owned = &mesh.geometry.cells[..mesh.geometry.owned_cells];
        Self::new(mesh.comm, owned.iter().map(|cell| cell.id).collect(), mesh.total_cells)
    }

    /// The first item of this rank's block.
    pub fn first(&self) -> u64 {
        self.blocks.block().start
    }

    /// The number of items in this rank's block.
    pub fn count(&self) -> usize {
        (self.blocks.block().end - self.first()) as usize
    }

    /// This rank's block, from `width` values per owned item.
    pub fn gather(&mut self, width: usize, values: &[f64]) -> Vec<f64> {
        let mut block = vec![0.0; self.count() * width];
        self.blocks.gather(width, values, &mut block);
        block
    }

    /// The reverse of `gather`.
    pub fn scatter(&mut self, width: usize, block: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.ids.len() * width];
        self.blocks.scatter(width, block, &mut values);
        values
    }
}
