//! Finds the cells of many points in a mesh that was read back.

use super::snapshots::Snapshots;
use crate::fem::pull_back;
use crate::mesh::Adjacency;
use crate::mesh::vector::Vector;

/// How far outside its reference cell a point may lie by round-off.
pub const ROUND_OFF: f64 = 1e-9;

/// A grid of bins over a region, which may be flat along one axis.
struct Bins {
    region: [Vector; 2],
    counts: [usize; 3],
}

impl Bins {
    fn index(&self, x: Vector) -> [usize; 3] {
        let [low, high] = self.region;
        [0, 1, 2]
            .map(|k| (((x[k] - low[k]) / (high[k] - low[k]) * self.counts[k] as f64) as usize).min(self.counts[k] - 1))
    }

    fn flatten(&self, [i, j, k]: [usize; 3]) -> usize {
        i + self.counts[0] * (j + self.counts[1] * k)
    }

    fn touched_by(&self, corners: [Vector; 2]) -> impl Iterator<Item = u32> + Clone + '_ {
        let [low, high] = corners.map(|x| self.index(x));
        let rows = (low[2]..=high[2]).flat_map(move |k| (low[1]..=high[1]).map(move |j| (j, k)));
        rows.flat_map(move |(j, k)| (low[0]..=high[0]).map(move |i| self.flatten([i, j, k]) as u32))
    }
}

/// A point's place in a mesh.
#[derive(Clone, Copy)]
pub struct Hit {
    pub cell: usize,
    pub xi: Vector,
    /// How far it lies outside the cell, in reference lengths.
    pub outside: f64,
}

pub struct Locator<'a> {
    mesh: &'a Snapshots,
    /// The cells that touch the region.
    cells: Vec<usize>,
    bins: Bins,
    in_bin: Adjacency,
}

fn overlap([low, high]: [Vector; 2], region: [Vector; 2]) -> bool {
    (0..3).all(|k| low[k] <= region[1][k] && high[k] >= region[0][k])
}

impl<'a> Locator<'a> {
    /// Prepares for points within the box `region`.
    pub fn new(mesh: &'a Snapshots, region: [Vector; 2]) -> Self {
        let cells: Vec<usize> = (0..mesh.cells()).filter(|&cell| overlap(mesh.cell_bounds(cell), region)).collect();
        let sides = [0, 1, 2].map(|k| region[1][k] - region[0][k]);
        let extended = || sides.iter().filter(|&&side| side > 0.0);
        let edge = (extended().product::<f64>() / cells.len().max(1) as f64).powf(1.0 / extended().count() as f64);
        let bins = Bins { region, counts: sides.map(|side| ((side / edge) as usize).clamp(1, 4096)) };
        let touched = |index: usize| bins.touched_by(mesh.cell_bounds(cells[index]));
        let in_bin = Adjacency::inverse(bins.counts.iter().product(), cells.len(), touched);
        Self { mesh, cells, bins, in_bin }
    }

    /// The cell that holds `x`, or else the nearest of those close by.
    pub fn find(&self, x: Vector) -> Option<Hit> {
        let near = || self.in_bin.row(self.bins.flatten(self.bins.index(x))).iter().map(|&k| self.cells[k as usize]);
        let hit = |cell| pull_back(&self.mesh.map(cell), x).map(|(xi, outside)| Hit { cell, xi, outside });
        let likely = near().filter(|&cell| overlap(self.mesh.cell_bounds(cell), [x, x]));
        let inside = likely.filter_map(hit).find(|hit| hit.outside <= ROUND_OFF);
        inside.or_else(|| near().filter_map(hit).min_by(|a, b| a.outside.total_cmp(&b.outside)))
    }
}
