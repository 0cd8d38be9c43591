//! Cuts a mesh along interior facets, so that each side of a thin wall is a boundary with unknowns of its own.
//!
//! The cells around a vertex, an edge or a facet of a wall fall into *sectors*: the sets that can be reached from each
//! other without crossing a boundary. A vertex gets a copy for each sector. A free tip or rim has one sector, and stays
//! whole. This one rule covers junctions, crossings, and walls that meet the outer boundary or a periodic side.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::sets::Sets;
use super::{Checked, TOO_MANY_PATCHES, centre, show};
use crate::case::{Boundary, CellKind};
use crate::mesh::{Cell, Compartment, Entity, Location, Point, WholeMesh};
use crate::parallel::GlobalId;
use crate::sorting::{sort_by, to_map};

/// The corners of each vertex, edge or facet of a kind of cell.
type Parts = fn(CellKind) -> &'static [&'static [usize]];

fn vertices(kind: CellKind) -> &'static [&'static [usize]] {
    const ALL: [&[usize]; 8] = [&[0], &[1], &[2], &[3], &[4], &[5], &[6], &[7]];
    &ALL[..kind.corner_count()]
}

/// An `Entity`'s key and its greatest vertex. The two sides of a quad on a rim may differ in that vertex alone.
type Key = ([u64; 4], GlobalId);

/// A vertex, an edge or a facet of a wall, as one of the cells around it sees it.
struct Incidence {
    key: Key,
    sector: u32,
    cell: usize,
    corners: &'static [usize],
}

/// The positions of the facets of a cell that have all the given corners.
fn facets_at(cell: &Cell, corners: &[usize]) -> impl Iterator<Item = usize> {
    let facets = cell.kind().facets();
    (0..facets.len()).filter(move |&facet| corners.iter().all(|corner| facets[facet].contains(corner)))
}

/// Splits a simplex at a new point inside the edge or facet with the given `ends`, if it has that edge or facet.
fn split_simplex(cell: Cell, ends: &[u32], middle: u32) -> Vec<Cell> {
    let corner_of = |end: &u32| cell.points().iter().position(|point| point == end);
    let Some(corners) = ends.iter().map(corner_of).collect::<Option<Vec<usize>>>() else { return vec![cell] };
    let child = |&moved: &usize| {
        let mut child = cell;
        child.corners[moved] = middle;
        // The facets opposite the other ends lie between the children.
        corners.iter().filter(|&&corner| corner != moved).for_each(|&corner| child.patches[corner] = 0);
        child
    };
    corners.iter().map(child).collect()
}

impl WholeMesh {
    /// Makes a thin wall of the interior facets that a closed condition names. Without any, nothing changes.
    pub(in crate::mesh) fn cut_thin_walls(&mut self, boundaries: &[Boundary]) -> Checked {
        let first_wall = self.labels.patches.len();
        self.mark_walls(boundaries)?;
        if self.labels.patches.len() == first_wall {
            return Ok(());
        }
        self.copy_vertices(first_wall);
        for parts in [CellKind::edges as Parts, CellKind::facets] {
            let pinched = self.pinched(parts, first_wall);
            if !pinched.is_empty() {
                self.split_cells(&pinched)?;
                self.copy_vertices(first_wall);
            }
        }
        self.labels.compartments = self.compartments();
        Ok(())
    }

    /// Puts both sides of each wall facet in a new patch.
    fn mark_walls(&mut self, boundaries: &[Boundary]) -> Checked {
        let mut sets = self.labels.tagged.clone().unwrap_or_default();
        for (set, sides) in sets.iter_mut().zip(&self.tagged_sides) {
            if set.location == Location::Interior && self.labels.wall_on(set, boundaries).is_some() {
                set.location = Location::ThinWall;
                self.labels.patches.push(set.groups.clone());
                let patch = u16::try_from(self.labels.patches.len()).map_err(|_| TOO_MANY_PATCHES)?;
                sides.iter().for_each(|side| self.piece.cells[side.cell()].patches[side.position()] = patch);
            }
        }
        self.labels.tagged = Some(sets);
        Ok(())
    }

    fn points_at(&self, cell: &Cell, corners: &[usize]) -> Vec<Point> {
        corners.iter().map(|&corner| self.piece.points[cell.corners[corner] as usize]).collect()
    }

    fn key(&self, cell: &Cell, corners: &[usize]) -> Key {
        let points = self.points_at(cell, corners);
        let greatest = points.iter().map(|point| point.vertex).fold(GlobalId(0), Ord::max);
        (Entity::new(&points, &self.labels.periods).key, greatest)
    }

    fn vertex(&self, point: u32) -> usize {
        self.piece.points[point as usize].vertex.0 as usize
    }

    fn vertex_count(&self) -> u64 {
        self.piece.points.iter().map(|point| point.vertex.0 + 1).max().unwrap_or(0)
    }

    /// The incidences of those `parts` that lie on the patches from `first_wall` on, in the order of their keys.
    fn sectors(&self, parts: Parts, first_wall: usize) -> Vec<Incidence> {
        let cells = &self.piece.cells;
        let mut on_wall = HashSet::new();
        let mut is_wall_vertex = vec![false; self.piece.points.len()];
        for cell in cells.iter().filter(|cell| cell.patches != [0; 6]) {
            for corners in parts(cell.kind()) {
                if facets_at(cell, corners).any(|facet| cell.patch(facet) >= Some(first_wall)) {
                    on_wall.insert(self.key(cell, corners));
                    corners.iter().for_each(|&corner| is_wall_vertex[self.vertex(cell.corners[corner])] = true);
                }
            }
        }

        let mut incidences = Vec::new();
        for (index, cell) in cells.iter().enumerate() {
            let is_near = |corners: &&&[usize]| corners.iter().all(|&k| is_wall_vertex[self.vertex(cell.corners[k])]);
            let near = parts(cell.kind()).iter().filter(is_near);
            let near = near.map(|&corners| Incidence { key: self.key(cell, corners), sector: 0, cell: index, corners });
            incidences.extend(near.filter(|incidence| on_wall.contains(&incidence.key)));
        }
        sort_by(&mut incidences, |a, b| a.key.cmp(&b.key));

        let mut sectors = Sets::new(incidences.len());
        let mut unmatched = HashMap::new();
        for (incidence, index) in incidences.iter().zip(0..) {
            let cell = &cells[incidence.cell];
            for facet in facets_at(cell, incidence.corners).filter(|&facet| cell.patch(facet).is_none()) {
                let crossing = (incidence.key, self.key(cell, cell.kind().facets()[facet]));
                match unmatched.remove(&crossing) {
                    Some(neighbour) => sectors.join(index, neighbour),
                    None => drop(unmatched.insert(crossing, index)),
                }
            }
        }
        incidences.iter_mut().zip(sectors.numbers()).for_each(|(incidence, sector)| incidence.sector = sector);
        incidences
    }

    /// Gives each sector of a wall's vertex a vertex and points of its own. The first to ask keeps the old number.
    fn copy_vertices(&mut self, first_wall: usize) {
        let mut next_vertex = self.vertex_count();
        for around in self.sectors(vertices, first_wall).chunk_by(|a, b| a.key == b.key) {
            let mut vertex_of_sector = to_map([(around[0].sector, around[0].key.1)]);
            let mut copies = BTreeMap::new();
            for incidence in around {
                let vertex = *vertex_of_sector.entry(incidence.sector).or_insert_with(|| {
                    next_vertex += 1;
                    GlobalId(next_vertex - 1)
                });
                let points = &mut self.piece.points;
                let point = &mut self.piece.cells[incidence.cell].corners[incidence.corners[0]];
                let is_taken = copies.keys().any(|&(old, _)| old == *point);
                *point = *copies.entry((*point, vertex)).or_insert_with(|| {
                    if is_taken {
                        points.push(Point { id: GlobalId(points.len() as u64), vertex, ..points[*point as usize] });
                        points.len() as u32 - 1
                    } else {
                        points[*point as usize].vertex = vertex;
                        *point
                    }
                });
            }
        }
    }

    /// The incidences of the edges or facets whose sides still have the same vertices, since all lie on the rim.
    /// The two sides would share their unknowns there, and fluid would pass.
    fn pinched(&self, parts: Parts, first_wall: usize) -> Vec<Incidence> {
        let mut incidences = self.sectors(parts, first_wall);
        let parted =
            incidences.windows(2).filter(|pair| pair[0].key == pair[1].key && pair[0].sector != pair[1].sector);
        let mut keys = BTreeSet::new();
        keys.extend(parted.map(|pair| pair[0].key));
        incidences.retain(|incidence| keys.contains(&incidence.key));
        incidences
    }

    /// Adds a vertex in the middle of each pinched edge or facet, and splits the cells around it. All cells take the
    /// splits in the same order, so they still match.
    fn split_cells(&mut self, pinched: &[Incidence]) -> Checked {
        let mut children = BTreeMap::new();
        for (around, vertex) in pinched.chunk_by(|a, b| a.key == b.key).zip(self.vertex_count()..) {
            let mut middles = BTreeMap::new();
            for incidence in around {
                let cell = self.piece.cells[incidence.cell];
                let mut ends: Vec<u32> = incidence.corners.iter().map(|&corner| cell.corners[corner]).collect();
                ends.sort_unstable();
                let points = &mut self.piece.points;
                let x = centre(&ends.iter().map(|&end| points[end as usize].x).collect::<Vec<_>>());
                if !cell.kind().is_simplex() {
                    return Err(format!(
                        "the thin wall at {} is only one cell wide, so its two sides have the same nodes and fluid \
                         would pass; mesh it with at least two quads or hexahedra across (mesh.refine comes too late)",
                        show(self.labels.dim, x)
                    ));
                }
                if self.piece.curves.contains_key(&cell.id) {
                    return Err(format!(
                        "the thin wall at {} is only one cell wide beside a curved cell; mesh it more finely, or set \
                         mesh.curved = false",
                        show(self.labels.dim, x)
                    ));
                }
                let middle = *middles.entry(ends.clone()).or_insert_with(|| {
                    points.push(Point { id: GlobalId(points.len() as u64), vertex: GlobalId(vertex), owner: 0, x });
                    points.len() as u32 - 1
                });
                let pieces = children.entry(incidence.cell).or_insert_with(|| vec![cell]);
                *pieces = pieces.iter().flat_map(|&piece| split_simplex(piece, &ends, middle)).collect();
            }
        }
        let cells = &mut self.piece.cells;
        for (parent, pieces) in children {
            cells[parent] = pieces[0];
            cells.extend(&pieces[1..]);
        }
        cells.iter_mut().zip(0..).for_each(|(cell, id)| cell.id = GlobalId(id));
        Ok(())
    }

    /// The parts that the walls divide the mesh into, or none if it is still in one piece.
    fn compartments(&self) -> Vec<Compartment> {
        let mut connected = Sets::new(self.vertex_count() as usize);
        for cell in &self.piece.cells {
            let first = self.vertex(cell.corners[0]) as u32;
            cell.points().iter().for_each(|&point| connected.join(first, self.vertex(point) as u32));
        }
        if connected.count() == 1 {
            return Vec::new();
        }
        let mut compartments = BTreeMap::new();
        for cell in &self.piece.cells {
            let new = || {
                let corners: Vec<_> = cell.points().iter().map(|&point| self.piece.points[point as usize].x).collect();
                Compartment { inside: centre(&corners), patches: BTreeSet::new() }
            };
            let compartment =
                compartments.entry(connected.find(self.vertex(cell.corners[0]) as u32)).or_insert_with(new);
            compartment.patches.extend((0..6).filter_map(|facet| cell.patch(facet)));
        }
        compartments.into_values().collect()
    }
}
