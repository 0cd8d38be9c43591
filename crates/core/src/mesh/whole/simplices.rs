//! Splits cells into triangles or tetrahedra, without new points.
//!
//! With all points in one order, each quadrilateral face is cut from its first corner, and each cell is the cone from its
//! first corner over the faces that lack it. So neighbours agree on their common face.

use super::facets::facet_key;
use super::sets::Sets;
use super::{Checked, Draft, corner_frames};
use crate::case::CellKind;
use crate::mesh::Cell;
use crate::mesh::vector::bounds;

/// The faces of a hex, without the corners that it repeats if it stands for a prism or a pyramid.
fn faces(cell: &Cell) -> impl Iterator<Item = Vec<u32>> {
    let ring = |facet: &&[usize]| {
        let point = |k: usize| cell.corners[facet[k % facet.len()]];
        (0..facet.len()).filter(|&k| point(k) != point(k + 1)).map(point).collect::<Vec<_>>()
    };
    cell.kind().facets().iter().map(ring).filter(|ring| ring.len() >= 3)
}

impl Draft {
    /// Splits all cells, and the tagged facets with them. The sides along the `periodic` axes are cut alike.
    pub fn split_into_simplices(&mut self, periodic: [bool; 3]) -> Checked {
        let classes = if self.dim == 3 { self.periodic_classes(periodic)? } else { Vec::new() };
        let first =
            |points: &[u32]| (0..points.len()).min_by_key(|&k| (classes[points[k] as usize], points[k])).unwrap_or(0);
        self.tagged.sort_unstable();
        self.bends.forget_faces();
        let (mut cells, mut halves, mut is_cut) = (Vec::new(), Vec::new(), vec![false; self.tagged.len()]);
        for (index, cell) in self.cells.iter().enumerate() {
            let (start, id, corners) = (cells.len(), cell.id.0, cell.corners);
            match cell.kind() {
                CellKind::Triangle | CellKind::Tet => cells.push(*cell),
                CellKind::Quad => {
                    let from = usize::from(
                        self.distance(corners[1], corners[3]) < 0.999 * self.distance(corners[0], corners[2]),
                    );
                    self.bends.add_diagonal(&self.points, [0, 1, 2, 3].map(|k| corners[(from + k) % 4]));
                    let half =
                        |k: usize| Cell::new(id, CellKind::Triangle, &[0, k, k + 1].map(|k| corners[(from + k) % 4]));
                    cells.extend([half(1), half(2)]);
                }
                CellKind::Hex => {
                    let apex = corners[first(&corners)];
                    self.bends.add_body_diagonal(&corners, first(&corners));
                    for mut ring in faces(cell) {
                        let (key, turn) = (facet_key(ring.iter().copied()), first(&ring));
                        ring.rotate_left(turn);
                        ring.first_chunk().into_iter().for_each(|&ring| self.bends.add_diagonal(&self.points, ring));
                        let triangles = ring[1..].windows(2).map(|side| [ring[0], side[0], side[1]]);
                        let tags = self.tagged.partition_point(|tag| tag.0 < key)
                            ..self.tagged.partition_point(|tag| tag.0 <= key);
                        for tag in tags {
                            is_cut[tag] = true;
                            halves.extend(triangles.clone().map(|triangle| (facet_key(triangle), self.tagged[tag].1)));
                        }
                        let cone = triangles.filter(|_| !ring.contains(&apex));
                        cells.extend(cone.map(|[a, b, c]| Cell::new(id, CellKind::Tet, &[apex, a, b, c])));
                    }
                }
            }
            let is_positive = |part: &Cell| {
                let x = part.corners.map(|point| self.points[point as usize]);
                corner_frames(part.kind(), &x).next().is_some_and(|(determinant, _)| determinant > 0.0)
            };
            let positive = cells[start..].iter().filter(|part| is_positive(part)).count();
            if cells.len() == start || positive % (cells.len() - start) != 0 {
                return Err(format!("{} is too flat, twisted or warped to be split into simplices", self.name(index)));
            }
        }
        let mut is_cut = is_cut.into_iter();
        self.tagged.retain(|_| is_cut.next() == Some(false));
        self.tagged.append(&mut halves);
        self.cells = cells;
        Ok(())
    }

    /// A number for each point, which those on paired sides share.
    fn periodic_classes(&self, axes: [bool; 3]) -> Checked<Vec<u32>> {
        let mut classes = Sets::new(self.points.len());
        if axes.contains(&true) || !self.links.is_empty() {
            let mut used: Vec<u32> = self.cells.iter().flat_map(Cell::points).copied().collect();
            used.sort_unstable();
            used.dedup();
            let edges = self
                .cells
                .iter()
                .flat_map(|cell| cell.kind().edges().iter().map(|edge| [0, 1].map(|k| cell.corners[edge[k]])));
            let shortest =
                edges.filter(|[a, b]| a != b).map(|[a, b]| self.distance(a, b)).fold(f64::INFINITY, f64::min);
            let tolerance = (1e-5 * self.extent()).min(0.1 * shortest);
            let [low, high] = bounds(used.iter().map(|&point| self.points[point as usize]));
            let side = |axis: usize| std::array::from_fn(|k| if k == axis { high[k] - low[k] } else { 0.0 });
            for shift in self.link_shifts(tolerance)?.into_iter().chain((0..3).filter(|&axis| axes[axis]).map(side)) {
                self.coinciding(&used, shift, tolerance)
                    .into_iter()
                    .for_each(|[point, image]| classes.join(point, image));
            }
        }
        Ok(classes.numbers())
    }
}
