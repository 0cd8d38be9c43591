//! What a Gmsh file holds, in either version.

use std::collections::BTreeMap;

use super::cursor::Cursor;
use super::element::{ElementType, Shape, TET_FACES, inner_nodes};
use crate::Result;
use crate::case::CellKind;
use crate::case::text::decode_lines;
use crate::mesh::vector::Vector;
use crate::mesh::whole::{Bends, Checked, Draft, FacetKey, NONE, ROTATION, facet_key};
use crate::mesh::{Cell, Group};

const MISSING_NODES: &str = "some elements have inner nodes that $Nodes does not list, and are read by their corners";

/// From the tag of a node to its index.
enum NodeIndex {
    Dense(Vec<u32>),
    Sorted(Vec<(u64, u32)>),
}

/// The arrays have an entry per dimension, since that of the mesh is known only at the end.
#[derive(Default)]
pub struct Contents {
    points: Vec<Vector>,
    index: Option<NodeIndex>,
    pub cells: [Vec<Cell>; 4],
    /// Elements with the number of a physical group.
    tagged: [Vec<(FacetKey, u32)>; 4],
    names: [BTreeMap<u32, String>; 4],
    links: Vec<Vec<[u32; 2]>>,
    bare_shifts: [Vec<Vector>; 4],
    has_lines: bool,
    pub bends: Bends,
    /// The nodes of the last element beyond its corners.
    inner: Vec<u32>,
    /// Whether it has cells for which no scheme has an element.
    pub needs_splitting: bool,
    pub warnings: Vec<String>,
}

/// The number of a physical group. Its sign gives an orientation, and 0 stands for no group.
pub fn group_number(cursor: &Cursor, tag: i64) -> Result<u32> {
    u32::try_from(tag.unsigned_abs()).map_err(|_| cursor.error(format!("the physical tag {tag} is too large")))
}

impl Contents {
    /// The highest dimension with a cell.
    pub fn dim(&self) -> usize {
        if self.cells[3].is_empty() { 2 } else { 3 }
    }

    pub fn read_names(&mut self, cursor: &mut Cursor) -> Result<()> {
        for _ in 0..cursor.count("names", 3)? {
            let (dim, tag) = (cursor.dimension()?, cursor.int()?);
            let line = decode_lines(cursor.rest_of_line());
            let name = line.strip_prefix('"').and_then(|name| name.strip_suffix('"')).unwrap_or(&line);
            self.names[dim].insert(group_number(cursor, tag)?, name.replace(char::is_control, " ").trim().to_owned());
        }
        Ok(())
    }

    pub fn set_nodes(&mut self, cursor: &Cursor, tags: Vec<u64>, points: Vec<Vector>) -> Result<()> {
        if self.index.is_some() {
            return Err(cursor.error("the file has two sections of nodes: merge the meshes in Gmsh"));
        }
        if points.len() >= NONE as usize {
            return Err(cursor.error("the mesh has too many nodes: start from a coarser one, with mesh.refine"));
        }
        let mut sorted: Vec<(u64, u32)> = tags.into_iter().zip(0..).collect();
        sorted.sort_unstable();
        if let Some(pair) = sorted.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(cursor.error(format!("node {} is listed twice", pair[0].0)));
        }
        self.index = Some(match sorted.last() {
            Some(&(last, _)) if last / 4 < sorted.len() as u64 => {
                let mut dense = vec![NONE; last as usize + 1];
                sorted.iter().for_each(|&(tag, index)| dense[tag as usize] = index);
                NodeIndex::Dense(dense)
            }
            _ => NodeIndex::Sorted(sorted),
        });
        self.points = points;
        Ok(())
    }

    #[inline]
    fn node(&self, tag: u64) -> Option<u32> {
        match self.index.as_ref()? {
            NodeIndex::Dense(dense) => dense.get(tag as usize).copied().filter(|&index| index != NONE),
            NodeIndex::Sorted(sorted) => sorted.binary_search_by_key(&tag, |node| node.0).ok().map(|k| sorted[k].1),
        }
    }

    /// Reads the nodes of an element that lies in some physical `groups`.
    pub fn read_element(&mut self, cursor: &mut Cursor, tag: u64, kind: ElementType, groups: &[u32]) -> Result<()> {
        let mut corners = [0; 8];
        let corners = &mut corners[..kind.corners()];
        for corner in corners.iter_mut() {
            let node = cursor.size()?;
            let missing = || cursor.error(format!("element {tag} has node {node}, which no $Nodes before it lists"));
            *corner = self.node(node).ok_or_else(missing)?;
        }
        self.inner.clear();
        for _ in kind.corners()..kind.nodes {
            let node = self.node(cursor.size()?);
            self.inner.extend(node);
        }
        // MSH 2.2 lists an element once for each of its groups.
        let is_repeat = |last: &Cell| corners.iter().all(|corner| last.points().contains(corner));
        if corners.len() + self.inner.len() < kind.nodes {
            if !self.warnings.iter().any(|warning| warning == MISSING_NODES) {
                self.warnings.push(MISSING_NODES.into());
            }
        } else if kind.order > 1 && !self.cells[kind.dim()].last().is_some_and(is_repeat) {
            self.add_bends(kind, corners);
        }
        self.has_lines |= kind.shape == Shape::Line;
        self.needs_splitting |= matches!(kind.shape, Shape::Prism | Shape::Pyramid);
        self.cells[kind.dim()].extend(kind.cell(tag, corners));
        if matches!(kind.dim(), 1 | 2) {
            let key = facet_key(corners.iter().copied());
            self.tagged[kind.dim()].extend(groups.iter().filter(|&&group| group != 0).map(|&group| (key, group)));
        }
        Ok(())
    }

    fn add_bends(&mut self, kind: ElementType, corners: &[u32]) {
        let (on_edges, on_faces) = self.inner.split_at(kind.edges().len() * (kind.order - 1));
        for (ends, inner) in kind.edges().iter().zip(on_edges.chunks(kind.order - 1)) {
            self.bends.add_edge(&self.points, ends.map(|end| corners[end]), inner);
        }
        if kind.shape == Shape::Cell(CellKind::Tet) && !on_faces.is_empty() {
            let weights = inner_nodes(kind.order);
            for (face, inner) in TET_FACES.iter().zip(on_faces.chunks(weights.len())) {
                self.bends.add_face(
                    &self.points,
                    face.map(|k| corners[k]),
                    weights.iter().copied().zip(inner.iter().copied()),
                );
            }
        }
    }

    /// Reads one link of `$Periodic` from its node pairs on. `affine` is a 4 x 4 matrix by rows, or empty.
    pub fn read_link(&mut self, cursor: &mut Cursor, dim: usize, affine: &[f64]) -> Result<()> {
        let is_turned = |k: usize| (affine[k] - f64::from(k.is_multiple_of(5))).abs() > 1e-6;
        if affine.len() == 16 && [0, 1, 2, 4, 5, 6, 8, 9, 10].into_iter().any(is_turned) {
            return Err(cursor.error(ROTATION));
        }
        let mut link = Vec::new();
        let count = cursor.count("pairs", 2)?;
        // Gmsh lists no pairs for a transfinite or extruded surface.
        if count == 0 && affine.len() == 16 {
            self.bare_shifts[dim].push([affine[3], affine[7], affine[11]]);
        }
        for _ in 0..count {
            let (image, point) = (cursor.size()?, cursor.size()?);
            // Gmsh also lists pairs of nodes that it has not saved.
            link.extend(self.node(point).zip(self.node(image)).map(<[u32; 2]>::from));
        }
        self.links.push(link);
        Ok(())
    }

    pub fn into_draft(mut self) -> Checked<Draft> {
        let dim = self.dim();
        if self.cells[dim].is_empty() {
            return Err(match (self.index, self.has_lines) {
                (None, _) => "the file has no $Nodes: it is truncated, or holds no mesh",
                (_, false) => "the file has no cells: it is truncated, or was saved before meshing",
                (_, true) => {
                    "the file has lines but no cells: mesh with `gmsh -2` or `gmsh -3`, and add a Physical Surface \
                     or Volume, since Gmsh saves only what is in a physical group once there is one"
                }
            }
            .into());
        }
        let (mut tagged, names) = (std::mem::take(&mut self.tagged[dim - 1]), &self.names[dim - 1]);
        let mut numbers: Vec<u32> = tagged.iter().map(|tag| tag.1).chain(names.keys().copied()).collect();
        numbers.sort_unstable();
        numbers.dedup();
        tagged.iter_mut().for_each(|tag| tag.1 = numbers.partition_point(|&number| number < tag.1) as u32);
        let group = |number: &u32| Group {
            number: Some((*number).into()),
            name: names.get(number).filter(|name| !name.is_empty()).cloned(),
        };
        Ok(Draft {
            dim,
            points: self.points,
            groups: numbers.iter().map(group).collect(),
            cells: std::mem::take(&mut self.cells[dim]),
            tagged,
            links: self.links,
            bare_shifts: std::mem::take(&mut self.bare_shifts[dim - 1]),
            bends: self.bends,
            must_curve: false,
            warnings: self.warnings,
        })
    }
}
