//! What `keelflow mesh` tells about a mesh.

use std::collections::BTreeMap;

use serde::Serialize;

use super::vector::{Vector, bounds, dot, norm, sub};
use super::whole::{centre, corner_frames, middle_and_normal};
use super::{Location, WholeMesh};
use crate::case::CellKind;

/// The field names are those of the JSON output. Vectors have `dimension` entries.
#[derive(Debug, Serialize)]
pub struct Description {
    pub dimension: usize,
    pub cells: usize,
    pub cell_types: BTreeMap<&'static str, usize>,
    /// The nodes that belong to a cell.
    pub nodes: usize,
    /// The same, with periodic copies counted once.
    pub vertices: usize,
    /// The area, in 2D: by the corners, and with the curved cells.
    pub volume: f64,
    pub curved_volume: f64,
    pub curved_cells: usize,
    /// That of the curved cells, or 1.
    pub order: usize,
    pub min: Vec<f64>,
    pub max: Vec<f64>,
    /// The largest cell diameter.
    pub h: f64,
    pub groups: Vec<GroupSize>,
    pub boundary_facets: usize,
    pub untagged_facets: usize,
    pub periods: Vec<Vec<f64>>,
    pub quality: Quality,
    pub warnings: Vec<String>,
}

/// A group, and where its facets lie.
#[derive(Debug, Serialize)]
pub struct GroupSize {
    pub number: Option<i64>,
    pub name: Option<String>,
    pub boundary_facets: usize,
    /// The length of the boundary facets, or in 3D their area.
    pub measure: f64,
    /// The facets between two cells, which a condition makes a thin wall.
    pub interior_facets: usize,
    pub periodic_facets: usize,
    /// The facets that belong to no cell.
    pub stray_facets: usize,
}

#[derive(Debug, Serialize)]
pub struct Quality {
    /// The scaled Jacobian at a cell's worst corner: 1 for a regular cell and 0 for a flat one.
    pub worst: f64,
    pub mean: f64,
    /// The centre of the worst cell.
    pub worst_at: Vec<f64>,
    pub shortest_edge: f64,
    pub longest_edge: f64,
    /// The largest ratio of two edges of one cell.
    pub aspect_ratio: f64,
}

pub fn describe(mesh: &WholeMesh) -> Description {
    let (points, cells, labels) = (&mesh.piece.points, &mesh.piece.cells, &mesh.labels);
    let trim = |x: Vector| x[..labels.dim].to_vec();
    let mut quality = Quality {
        worst: f64::INFINITY,
        mean: 0.0,
        worst_at: Vec::new(),
        shortest_edge: f64::INFINITY,
        longest_edge: 0.0,
        aspect_ratio: 1.0,
    };
    let (mut volume, mut h, mut cell_types) = (0.0, 0.0_f64, BTreeMap::new());
    let mut patches = vec![(0, 0.0); labels.patches.len()];
    for cell in cells {
        let kind = cell.kind();
        let corners = cell.corners.map(|point| points[point as usize].x);
        let x = &corners[..kind.corner_count()];
        *cell_types.entry(["triangle", "quad", "tet", "hex"][kind as usize]).or_insert(0) += 1;
        h = x.iter().flat_map(|&a| x.iter().map(move |&b| dot(sub(a, b), sub(a, b)))).fold(h * h, f64::max).sqrt();

        // The divergence theorem, which is exact for the bilinear facets of a hex too.
        for (position, facet) in kind.facets().iter().enumerate() {
            let (middle, normal) = middle_and_normal(facet, x);
            volume += dot(sub(middle, x[0]), normal) / labels.dim as f64;
            if let Some(patch) = cell.patch(position) {
                patches[patch] = (patches[patch].0 + 1, patches[patch].1 + norm(normal));
            }
        }

        let lengths = || kind.edges().iter().map(|edge| norm(sub(x[edge[0]], x[edge[1]])));
        let (shortest, longest) = (lengths().fold(f64::INFINITY, f64::min), lengths().fold(0.0, f64::max));
        quality.shortest_edge = quality.shortest_edge.min(shortest);
        quality.longest_edge = quality.longest_edge.max(longest);
        quality.aspect_ratio = quality.aspect_ratio.max(longest / shortest);
        let jacobian = scaled_jacobian(kind, x);
        quality.mean += jacobian / cells.len() as f64;
        if jacobian < quality.worst {
            (quality.worst, quality.worst_at) = (jacobian, trim(centre(x)));
        }
    }

    let count = |group: usize, location| {
        labels.tagged_at(location).filter(|set| set.groups.contains(&group)).map(|set| set.count).sum()
    };
    let size = |(index, group): (usize, &super::Group)| GroupSize {
        number: group.number,
        name: group.name.clone(),
        boundary_facets: 0,
        measure: 0.0,
        interior_facets: count(index, Location::Interior),
        periodic_facets: count(index, Location::Periodic),
        stray_facets: count(index, Location::Stray),
    };
    let (mut groups, mut untagged_facets): (Vec<_>, _) = (labels.groups.iter().enumerate().map(size).collect(), 0);
    for (members, &(facets, measure)) in labels.patches.iter().zip(&patches) {
        untagged_facets += if members.is_empty() { facets } else { 0 };
        for &group in members {
            groups[group].boundary_facets += facets;
            groups[group].measure += measure;
        }
    }
    let [min, max] = bounds(points.iter().map(|point| point.x)).map(trim);
    Description {
        dimension: labels.dim,
        cells: cells.len(),
        cell_types,
        nodes: points.len(),
        vertices: points.iter().map(|point| point.vertex.0 as usize + 1).max().unwrap_or(0),
        volume,
        curved_volume: volume,
        curved_cells: mesh.piece.curves.len(),
        order: labels.curve_order.max(1),
        min,
        max,
        h,
        groups,
        boundary_facets: patches.iter().map(|patch| patch.0).sum(),
        untagged_facets,
        periods: labels.periods.iter().copied().map(trim).collect(),
        quality,
        warnings: mesh.warnings.clone(),
    }
}

fn scaled_jacobian(kind: CellKind, x: &[Vector]) -> f64 {
    let regular = match kind {
        CellKind::Triangle => 0.75_f64.sqrt(),
        CellKind::Tet => 0.5_f64.sqrt(),
        CellKind::Quad | CellKind::Hex => 1.0,
    };
    corner_frames(kind, x).map(|(determinant, lengths)| determinant / lengths / regular).fold(1.0, f64::min)
}
