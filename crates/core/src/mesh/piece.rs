//! A self-contained set of cells: a whole mesh on one rank, or a part of one on its way to another.

use std::collections::BTreeSet;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::curve::Curves;
use super::vector::Vector;
use super::whole::Facet;
use crate::case::CellKind;
use crate::parallel::GlobalId;
use crate::sorting::sort_by_key;

/// A corner of cells. Periodicity is topology: points on paired sides keep their own place and share a vertex.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Point {
    pub id: GlobalId,
    pub vertex: GlobalId,
    /// The rank that owns the vertex.
    pub owner: u64,
    pub x: Vector,
}

/// A positively oriented cell.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Cell {
    pub id: GlobalId,
    /// Indices of the corner points; those beyond the kind's count are unused.
    pub corners: [u32; 8],
    /// For each facet, 0 if it is interior or periodic, and else 1 + its index in `Labels::patches`.
    pub patches: [u16; 6],
    /// A `CellKind`.
    pub kind: u32,
}

impl Cell {
    pub fn new(id: u64, kind: CellKind, points: &[u32]) -> Self {
        let mut corners = [0; 8];
        corners[..points.len()].copy_from_slice(points);
        Self { id: GlobalId(id), corners, patches: [0; 6], kind: kind as u32 }
    }

    pub fn kind(&self) -> CellKind {
        CellKind::ALL[self.kind as usize]
    }

    pub fn points(&self) -> &[u32] {
        &self.corners[..self.kind().corner_count()]
    }

    /// The patch of a facet on the boundary.
    pub fn patch(&self, facet: usize) -> Option<usize> {
        usize::from(self.patches[facet]).checked_sub(1)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Piece {
    pub points: Vec<Point>,
    pub cells: Vec<Cell>,
    pub curves: Curves,
}

/// A named or numbered set of facets, as Gmsh's physical groups are.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Group {
    pub number: Option<i64>,
    pub name: Option<String>,
}

/// Where a facet of a group lies, if not on the outer boundary. The names are stored in partition files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Location {
    /// Between two cells, which share it.
    Interior,
    /// Between two cells, and cut, so that both its sides are in a patch.
    ThinWall,
    Periodic,
    /// It is no facet of any cell.
    Stray,
}

impl Location {
    /// The locations whose facets are in no patch.
    pub const OFF_BOUNDARY: [Self; 3] = [Self::Interior, Self::Periodic, Self::Stray];
}

/// The facets at one location that lie in the same groups.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TaggedFacets {
    /// Indices into `Labels::groups`.
    pub groups: Vec<usize>,
    pub location: Location,
    /// As the Gmsh file lists them, before any refinement.
    pub count: usize,
}

/// A part of the fluid that thin walls cut off from the rest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Compartment {
    /// A point in it, for messages.
    pub inside: Vector,
    pub patches: BTreeSet<usize>,
}

/// What all ranks know about a mesh.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Labels {
    pub dim: usize,
    /// A group that lies on uncut interior or periodic facets alone is in no patch.
    pub groups: Vec<Group>,
    /// The boundary cut into patches that each lie in the same groups, as indices into `groups`.
    /// No patch is empty; untagged facets form a patch in no group.
    pub patches: Vec<Vec<usize>>,
    /// The translations that pair periodic sides, one of each pair of opposites.
    pub periods: Vec<Vector>,
    /// The groups' facets that are not on the outer boundary. `None` if a partition file does not record them.
    pub tagged: Option<Vec<TaggedFacets>>,
    /// Empty if the fluid is in one piece.
    #[serde(default)]
    pub compartments: Vec<Compartment>,
    /// The order of the curved cells that the mesh was read with, or 0 if there were none.
    #[serde(default)]
    pub curve_order: usize,
}

/// A whole mesh on one rank, checked. Ids of points and cells are their indices, and all owners are 0.
#[derive(Clone, Debug, Default)]
pub struct WholeMesh {
    pub piece: Piece,
    pub labels: Labels,
    pub warnings: Vec<String>,
    /// For each set of `labels.tagged`, the facets of the uncut cells that lie on it.
    pub(super) tagged_sides: Vec<Vec<Facet>>,
}

impl Piece {
    /// The given cells with the points that they use.
    pub fn select(&self, cells: &[u32]) -> Self {
        let mut used: Vec<u32> = cells.iter().flat_map(|&c| self.cells[c as usize].points()).copied().collect();
        used.sort_unstable();
        used.dedup();
        let renumbered = |&c: &u32| self.cells[c as usize].renumbered(|p| used.partition_point(|&q| q < p) as u32);
        Self {
            cells: cells.iter().map(renumbered).collect(),
            curves: cells
                .iter()
                .filter_map(|&c| self.curves.get_key_value(&self.cells[c as usize].id))
                .map(|(&id, curve)| (id, curve.clone()))
                .collect(),
            points: used.iter().map(|&p| self.points[p as usize]).collect(),
        }
    }

    /// Adds the cells of `other`. Repeats stay until `tidy`.
    pub fn append(&mut self, other: Self) {
        let shift = self.points.len() as u32;
        self.cells.extend(other.cells.iter().map(|cell| cell.renumbered(|p| p + shift)));
        self.points.extend(other.points);
        self.curves.extend(other.curves);
    }

    /// Sorts cells and points by id, and drops repeats and unused points.
    pub fn tidy(&mut self) {
        sort_by_key(&mut self.cells, |cell| (0, cell.id.0));
        self.cells.dedup_by_key(|cell| cell.id);
        self.curves.retain(|id, _| self.cells.binary_search_by_key(id, |cell| cell.id).is_ok());
        let mut used = vec![false; self.points.len()];
        self.cells.iter().flat_map(Cell::points).for_each(|&p| used[p as usize] = true);
        let mut order: Vec<usize> = (0..used.len()).filter(|&p| used[p]).collect();
        sort_by_key(&mut order, |&p| (0, self.points[p].id.0));
        let (mut points, mut new) = (Vec::<Point>::with_capacity(order.len()), vec![0; used.len()]);
        for old in order {
            if points.last().is_none_or(|last| last.id != self.points[old].id) {
                points.push(self.points[old]);
            }
            new[old] = points.len() as u32 - 1;
        }
        self.cells.iter_mut().for_each(|cell| *cell = cell.renumbered(|p| new[p as usize]));
        self.points = points;
    }
}

impl Cell {
    pub(super) fn renumbered(mut self, new: impl Fn(u32) -> u32) -> Self {
        let count = self.kind().corner_count();
        self.corners[..count].iter_mut().for_each(|p| *p = new(*p));
        self
    }
}
