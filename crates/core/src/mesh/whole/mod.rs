//! From the cells that a file or a generator lists to a checked, oriented and connected [`WholeMesh`].

mod bends;
mod facets;
mod geometry;
mod periodic;
mod sets;
mod simplices;
mod tags;
mod thin_walls;

pub(super) use bends::Bends;
pub(super) use facets::{Facet, FacetKey, facet_key};
pub(super) use geometry::{FLAT, centre, corner_frames, middle_and_normal, mirror};
pub(super) use periodic::ROTATION;

use self::sets::Sets;
use super::vector::Vector;
use super::{Cell, Group, Labels, Piece, Point, WholeMesh};
use crate::parallel::GlobalId;

/// A result whose error is the cause alone: the caller knows the place.
pub(super) type Checked<T = ()> = Result<T, String>;

/// No point.
pub(super) const NONE: u32 = u32::MAX;

/// The most cells that one rank can check: a facet is 8 times its cell plus its position, in 32 bits.
pub(super) const MOST_CELLS: usize = 1 << 29;

const TOO_MANY_PATCHES: &str = "the boundary has over 65535 groups: merge some";

/// A point, for messages.
pub(super) fn show(dim: usize, x: Vector) -> String {
    let coordinates: Vec<_> = x[..dim].iter().map(|&x| format!("{:?}", x as f32 + 0.0)).collect();
    format!("({})", coordinates.join(", "))
}

/// A mesh as its source lists it. All indices are valid, and all coordinates finite.
#[derive(Default)]
pub(super) struct Draft {
    pub dim: usize,
    /// Some may belong to no cell.
    pub points: Vec<Vector>,
    /// At least one, in any orientation. Their ids are the numbers that the user knows.
    pub cells: Vec<Cell>,
    pub groups: Vec<Group>,
    /// Facets, each with an index into `groups`.
    pub tagged: Vec<(FacetKey, u32)>,
    /// For each periodic curve or surface, the pairs of a point and its image.
    pub links: Vec<Vec<[u32; 2]>>,
    /// The translations of periodic sides whose pairs the source leaves out.
    pub bare_shifts: Vec<Vector>,
    pub bends: Bends,
    /// Whether a tangled curved cell is an error.
    pub must_curve: bool,
    pub warnings: Vec<String>,
}

impl Draft {
    /// Checks the mesh, and pairs its opposite sides along the `periodic` axes.
    pub fn finish(mut self, periodic: [bool; 3]) -> Checked<WholeMesh> {
        if self.cells.len() > MOST_CELLS {
            return Err(format!("the mesh has over {MOST_CELLS} cells: start from a coarser one, with mesh.refine"));
        }
        self.tagged.sort_unstable();
        self.tagged.dedup();
        let strays = self.drop_unused_points();
        self.flatten()?;
        self.orient()?;

        let mut pieces = Sets::new(self.cells.len());
        let mut boundary = self.join_cells(&mut pieces)?;
        let (vertices, periods) = self.join_periodic_sides(periodic, &mut boundary, &mut pieces)?;
        if !periods.is_empty() {
            self.check_still_oriented()?;
        }
        if let Some(apart) = (0..self.cells.len()).find(|&cell| pieces.find(cell as u32) != 0) {
            return Err(format!(
                "the mesh falls into {} disconnected pieces: no path leads from {} to {}; \
                 where parts touch they must share nodes (in Gmsh: Coherence, or BooleanFragments)",
                pieces.count(),
                self.name(0),
                self.name(apart),
            ));
        }
        if let Some(point) = self.coincident_point(&boundary).or_else(|| self.crack_tip(&boundary)) {
            self.warnings.push(format!(
                "cells touch near {} without sharing a facet, so there is a boundary between them; \
                 unless that is a thin wall, the mesh has unmerged or hanging nodes",
                self.show(self.points[point as usize])
            ));
        }
        let curves = self.curves(self.must_curve)?;
        let patches = self.assign_patches(&boundary)?;
        let (tagged, tagged_sides) = self.locate_other_tags(&boundary, &strays);

        for (index, cell) in self.cells.iter_mut().enumerate() {
            cell.id = GlobalId(index as u64);
        }
        let point = |(index, (x, vertex)): (usize, (Vector, u32))| Point {
            id: GlobalId(index as u64),
            vertex: GlobalId(vertex.into()),
            owner: 0,
            x,
        };
        let points = self.points.into_iter().zip(vertices).enumerate().map(point).collect();
        Ok(WholeMesh {
            labels: Labels {
                curve_order: curves.values().next().map_or(0, |curve| curve.order()),
                dim: self.dim,
                groups: self.groups,
                patches,
                periods,
                tagged: Some(tagged),
                compartments: Vec::new(),
            },
            piece: Piece { points, cells: self.cells, curves },
            tagged_sides,
            warnings: self.warnings,
        })
    }

    /// A point, for messages.
    fn show(&self, x: Vector) -> String {
        show(self.dim, x)
    }

    /// A cell, for messages.
    fn name(&self, cell: usize) -> String {
        let cell = &self.cells[cell];
        let corners: Vec<_> = cell.points().iter().map(|&point| self.points[point as usize]).collect();
        format!("element {} at {}", cell.id.0, self.show(centre(&corners)))
    }

    /// Returns the group of each tagged facet that goes with them.
    fn drop_unused_points(&mut self) -> Vec<u32> {
        let mut new = vec![NONE; self.points.len()];
        self.cells.iter().flat_map(Cell::points).for_each(|&point| new[point as usize] = 0);
        let mut count = 0;
        for (old, new) in new.iter_mut().enumerate().filter(|(_, new)| **new != NONE) {
            self.points[count] = self.points[old];
            *new = count as u32;
            count += 1;
        }
        self.points.truncate(count);
        self.bends.renumber(&new);
        // The order of the points is kept, so keys stay sorted.
        let renumber = |points: &mut [u32]| {
            points.iter_mut().filter(|point| **point != NONE).all(|point| {
                *point = new[*point as usize];
                *point != NONE
            })
        };
        for cell in &mut self.cells {
            let count = cell.kind().corner_count();
            renumber(&mut cell.corners[..count]);
        }
        let strays: Vec<u32> = self.tagged.extract_if(.., |(key, _)| !renumber(key)).map(|(_, group)| group).collect();
        if !strays.is_empty() {
            let count = strays.len();
            self.warnings
                .push(format!("{count} facets in physical groups touch no cell: is a part of the domain missing?"));
        }
        self.links.iter_mut().for_each(|link| link.retain_mut(|pair| renumber(pair)));
        strays
    }
}
