//! Unstructured triangles in a rectangle: random points, kept apart, then triangulated and smoothed in turns.

use spade::{DelaunayTriangulation, Point2, Triangulation};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::vector::{Vector, add_scaled, cross, dot, norm, sub};
use super::whole::{Checked, Draft, MOST_CELLS, centre, facet_key};
use super::{Cell, Group, WholeMesh};
use crate::case::{BoxSpec, CellKind};
use crate::sorting::sort_by;
use crate::{Error, Result};

// Lengths are in units of the longest edge wanted.
/// Points per unit area.
const DENSITY: f64 = 2.3;
/// The edge of equilateral triangles at that density.
const SPACING: f64 = 0.708;
/// No random point comes closer to another. The discs then cover 45% of the plane, and darts jam at 55%.
const CLEARANCE: f64 = 0.5;
const ROUNDS: usize = 12;
const SWEEPS: usize = 4;

type Triangle = [u32; 3];

/// A mesh whose longest edge is about the side over `n`, or the geometric mean of that where the axes differ.
/// It depends on `spec` alone, and uses only arithmetic that is the same on every machine.
pub fn generate(spec: &BoxSpec, periodic: [bool; 3], place: &str) -> Result<WholeMesh> {
    draft(spec).and_then(|draft| draft.finish(periodic)).map_err(|cause| Error::input(place, cause))
}

fn draft(spec: &BoxSpec) -> Checked<Draft> {
    let sides = sub(spec.max, spec.min);
    let unit = (sides[0] / spec.n[0] as f64 * (sides[1] / spec.n[1] as f64)).sqrt();
    let size = [sides[0] / unit, sides[1] / unit];
    if size[0].min(size[1]) < SPACING {
        return Err("the box is thinner than a cell: give mesh.n per axis, in proportion to the sides".into());
    }
    if 2.0 * DENSITY * size[0] * size[1] > MOST_CELLS as f64 {
        return Err("the mesh is too large to make on one rank: start from a coarser one, with mesh.refine".into());
    }
    let (mut points, tagged) = outline(size);
    let fixed = points.len();
    scatter(&mut points, size, spec.seed);
    // Neighbours in space become neighbours in memory.
    sort_by(&mut points[fixed..], |a, b| (a[1] as u64).cmp(&(b[1] as u64)).then(a[0].total_cmp(&b[0])));

    let mut triangles = triangulate(&points)?;
    for round in 0..ROUNDS {
        if (ROUNDS / 2..ROUNDS - 1).contains(&round) && split_long_edges(&mut points, &triangles) {
            triangles = triangulate(&points)?;
        }
        (0..SWEEPS).for_each(|_| smooth(&mut points, fixed, &triangles, size));
        triangles = triangulate(&points)?;
    }

    for x in &mut points {
        for axis in 0..2 {
            let fraction = x[axis] / size[axis];
            x[axis] = if fraction == 1.0 { spec.max[axis] } else { spec.min[axis] + fraction * sides[axis] };
        }
    }
    let key = |triangle: &Triangle| (triangle.iter().copied().max(), *triangle);
    sort_by(&mut triangles, |a, b| key(a).cmp(&key(b)));
    let cell = |(id, triangle): (usize, &Triangle)| Cell::new(id as u64, CellKind::Triangle, triangle);
    Ok(Draft {
        dim: 2,
        points,
        cells: triangles.iter().enumerate().map(cell).collect(),
        groups: ["xmin", "xmax", "ymin", "ymax"].map(|name| Group { number: None, name: Some(name.into()) }).into(),
        tagged,
        ..Draft::default()
    })
}

/// Evenly spaced points on the sides, and the edges between them with their side.
fn outline(size: [f64; 2]) -> (Vec<Vector>, Vec<([u32; 4], u32)>) {
    let mut points = vec![[0.0; 3], [size[0], 0.0, 0.0], [0.0, size[1], 0.0], [size[0], size[1], 0.0]];
    let mut edges = Vec::new();
    for (side, [first, last]) in [[0, 2], [1, 3], [0, 1], [2, 3]].into_iter().enumerate() {
        let along = 1 - side / 2;
        let count = (size[along] / SPACING).round().max(2.0) as usize;
        let mut previous = first;
        for step in 1..count {
            let mut x = points[first as usize];
            x[along] = size[along] * step as f64 / count as f64;
            edges.push((facet_key([previous, points.len() as u32]), side as u32));
            previous = points.len() as u32;
            points.push(x);
        }
        edges.push((facet_key([previous, last]), side as u32));
    }
    (points, edges)
}

/// Adds interior points by throwing darts.
fn scatter(points: &mut Vec<Vector>, size: [f64; 2], seed: u64) {
    // A point on a side counts half.
    let wanted = (DENSITY * size[0] * size[1]) as usize + points.len() / 2;
    // A bin is too small for two points.
    let bin = 0.7 * CLEARANCE;
    let [columns, rows] = size.map(|side| (side / bin) as usize + 5);
    let mut bins = vec![[f64::INFINITY; 2]; columns * rows];
    let seed = xxh3_64_with_seed(&seed.to_le_bytes(), 0);
    let margin = 0.6 * SPACING;
    for dart in 0..100 * wanted as u64 {
        if points.len() >= wanted || size[0].min(size[1]) <= 2.0 * margin {
            break;
        }
        let hash = xxh3_64_with_seed(&dart.to_le_bytes(), seed);
        let uniform = [hash as u32, (hash >> 32) as u32].map(|bits| f64::from(bits) / f64::from(u32::MAX));
        let [x, y] = [0, 1].map(|axis| margin + uniform[axis] * (size[axis] - 2.0 * margin));
        let first = (y / bin) as usize * columns + (x / bin) as usize;
        let mut near = (0..5).flat_map(|row| &bins[first + row * columns..][..5]);
        if near.all(|[a, b]| (a - x) * (a - x) + (b - y) * (b - y) >= CLEARANCE * CLEARANCE) {
            bins[first + 2 * columns + 2] = [x, y];
            points.push([x, y, 0.0]);
        }
    }
}

fn triangulate(points: &[Vector]) -> Checked<Vec<Triangle>> {
    let sites = points.iter().map(|x| Point2::new(x[0], x[1])).collect();
    match DelaunayTriangulation::<Point2<f64>>::bulk_load_stable(sites) {
        Ok(mesh) if mesh.num_vertices() == points.len() => {
            Ok(mesh.inner_faces().map(|face| face.vertices().map(|vertex| vertex.fix().index() as u32)).collect())
        }
        _ => Err("two random points coincide: try another mesh.seed".into()),
    }
}

/// Adds the midpoint of each edge that is too long. Returns whether there was any.
fn split_long_edges(points: &mut Vec<Vector>, triangles: &[Triangle]) -> bool {
    let before = points.len();
    let mut touched = vec![false; before];
    for triangle in triangles {
        for [a, b] in [[0, 1], [1, 2], [2, 0]].map(|edge| edge.map(|corner| triangle[corner] as usize)) {
            if !touched[a] && !touched[b] && norm(sub(points[a], points[b])) > 1.0 {
                points.push(centre(&[points[a], points[b]]));
                (touched[a], touched[b]) = (true, true);
            }
        }
    }
    points.len() > before
}

/// Moves each free point to the mean of the circumcentres around it, weighted by area. That lowers the error of
/// linear interpolation (Chen and Xu's optimal Delaunay triangulations).
fn smooth(points: &mut [Vector], fixed: usize, triangles: &[Triangle], size: [f64; 2]) {
    let mut sums = vec![([0.0; 3], 0.0); points.len()];
    for triangle in triangles {
        let [a, b, c] = triangle.map(|point| points[point as usize]);
        let (u, v) = (sub(b, a), sub(c, a));
        let weight = cross(u, v)[2];
        let offset = [dot(u, u) * v[1] - dot(v, v) * u[1], dot(v, v) * u[0] - dot(u, u) * v[0], 0.0];
        let moment = add_scaled(a.map(|x| weight * x), 0.5, offset);
        for &point in triangle {
            let sum = &mut sums[point as usize];
            *sum = (add_scaled(sum.0, 1.0, moment), sum.1 + weight);
        }
    }
    for (x, (moment, weight)) in points.iter_mut().zip(sums).skip(fixed) {
        let target = moment.map(|x| x / weight);
        if (0..2).all(|axis| (0.2 * SPACING..size[axis] - 0.2 * SPACING).contains(&target[axis])) {
            *x = target;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::case::Pattern;
    use crate::mesh::describe;

    fn square(n: u64, seed: u64) -> BoxSpec {
        let (min, max) = ([-0.5, -0.5, 0.0], [0.5, 0.5, 0.0]);
        BoxSpec { cell: CellKind::Triangle, pattern: Pattern::Delaunay, seed, n: [n, n, 1], min, max }
    }

    #[test]
    fn meshes_are_well_shaped_and_as_fine_as_asked() {
        for (n, seed) in [3, 4, 10, 25].into_iter().flat_map(|n| (0..8).map(move |seed| (n, seed))) {
            let mesh = describe(&generate(&square(n, seed), [true, true, false], "a.toml").unwrap());
            assert!((mesh.volume - 1.0).abs() < 1e-12);
            assert!((0.8..1.05).contains(&(mesh.h * n as f64)), "n = {n}, seed {seed}: h = {}", mesh.h);
            assert!(mesh.quality.worst > 0.4 && mesh.quality.mean > 0.75, "n = {n}, seed {seed}: {:?}", mesh.quality);
            // Euler's formula on a torus.
            assert_eq!((mesh.boundary_facets, mesh.cells), (0, 2 * mesh.vertices));
        }
    }

    #[test]
    fn the_seed_decides_the_mesh() {
        let points = |seed| -> Vec<_> {
            generate(&square(8, seed), [false; 3], "a.toml").unwrap().piece.points.iter().map(|point| point.x).collect()
        };
        assert_eq!(points(1), points(1));
        assert_ne!(points(1), points(2));
    }

    #[test]
    fn open_sides_are_named_and_periodic_ones_are_in_no_patch() {
        let spec = BoxSpec { n: [12, 3, 1], min: [0.1, 0.0, 0.0], max: [4.1, 0.7, 0.0], ..square(1, 0) };
        let mesh = generate(&spec, [true, false, false], "a.toml").unwrap();
        assert_eq!(mesh.labels.patches, [[2], [3]]);
        for cell in &mesh.piece.cells {
            for (facet, patch) in (0..3).filter_map(|facet| Some((facet, cell.patch(facet)?))) {
                for &corner in cell.kind().facets()[facet] {
                    assert_eq!(mesh.piece.points[cell.corners[corner] as usize].x[1], [0.0, 0.7][patch]);
                }
            }
        }
    }
}
