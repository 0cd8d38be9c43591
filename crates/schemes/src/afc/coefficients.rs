//! The constant coefficients (8) of Hajduk et al., integrated row by row.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

use bytemuck::{Pod, Zeroable};

use crate::case::CellKind;
use crate::fem::{CellMap, CornerBasis, Rules};
use crate::mesh::vector::{Vector, add_scaled, norm, sub};
use crate::mesh::{Adjacency, Mesh};
use crate::sorting::sort_few;

/// The coefficients between a row's vertex i and one vertex j of the cells around it.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Coupling {
    /// m_ij
    pub mass: f64,
    /// m_ij, with each cell's share cut as if the edge were at most twice as long as the cell's shortest.
    pub narrow_mass: f64,
    /// c_ij, the integral of phi_i grad phi_j.
    pub divergence: Vector,
    /// -c_ji. It equals c_ij unless both vertices are on the boundary, and makes zero traction the natural condition.
    pub gradient: Vector,
    /// The integral of d_k phi_i d_l phi_j. Its trace is s_ij.
    pub tensor: [Vector; 3],
    /// x_j - x_i
    pub offset: Vector,
    /// 1 if the two are the ends of an edge of a cell, and else 0.
    pub along_edge: f64,
}

impl Coupling {
    pub fn stiffness(&self) -> f64 {
        self.tensor[0][0] + self.tensor[1][1] + self.tensor[2][2]
    }

    fn add(&mut self, other: &Self) {
        self.mass += other.mass;
        self.narrow_mass += other.narrow_mass;
        self.divergence = add_scaled(self.divergence, 1.0, other.divergence);
        self.gradient = add_scaled(self.gradient, 1.0, other.gradient);
        (0..3).for_each(|k| self.tensor[k] = add_scaled(self.tensor[k], 1.0, other.tensor[k]));
    }
}

/// How the coefficients with a derivative are integrated on quads and hexes. On simplices all are exact.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Integration {
    Gauss,
    /// By the corners, which gives central differences on parallelepipeds. Gauss's rule averages each derivative across
    /// its direction, which under a lumped mass slows and spares the short waves.
    Nodal,
    /// Only the stiffness by the corners, so that it has no positive entry on a rectangular cell of any shape.
    NodalStiffness,
}

impl Integration {
    /// The rule for the products of a cell's gradients with a linear function: the centre alone on a simplex.
    pub fn rule(self, kind: CellKind, rules: &Rules) -> impl Iterator<Item = (Vector, f64)> {
        let (points, corners): (&[(Vector, f64)], &[Vector]) = match kind {
            CellKind::Triangle => (&[([1.0 / 3.0, 1.0 / 3.0, 0.0], 0.5)], &[]),
            CellKind::Tet => (&[([0.25; 3], 1.0 / 6.0)], &[]),
            _ if self == Self::Nodal => (&[], kind.reference_corners()),
            _ => (rules.of(kind), &[]),
        };
        points.iter().copied().chain(corners.iter().map(|&xi| (xi, 1.0 / corners.len() as f64)))
    }
}

/// One cell's share of the row of its corner `a`, by one rule.
fn integrate_by(map: &CellMap, a: usize, rule: impl Iterator<Item = (Vector, f64)>) -> [Coupling; 8] {
    let mut row = [Coupling::zeroed(); 8];
    let (kind, corners) = (map.kind, map.kind.corner_count());
    for (xi, weight) in rule {
        let point = map.at(xi);
        let basis = CornerBasis::at(kind, &point);
        let (value, slope) =
            (weight * point.volume * basis.values[a], basis.gradients[a].map(|g| weight * point.volume * g));
        for (b, coupling) in row[..corners].iter_mut().enumerate() {
            // The one point of a simplex misses only the mass matrix, which is known.
            let other = if kind.is_simplex() {
                (1 + usize::from(a == b)) as f64 / (corners + 1) as f64
            } else {
                basis.values[b]
            };
            coupling.mass += value * other;
            coupling.divergence = add_scaled(coupling.divergence, value, basis.gradients[b]);
            coupling.gradient = add_scaled(coupling.gradient, -basis.values[b], slope);
            (0..3).for_each(|k| coupling.tensor[k] = add_scaled(coupling.tensor[k], slope[k], basis.gradients[b]));
        }
    }
    row
}

/// The volume of a cell and the mean gradient of each corner's function, by one rule.
fn mean_gradients(map: &CellMap, rule: impl Iterator<Item = (Vector, f64)>) -> (f64, [Vector; 8]) {
    let (mut volume, mut sums) = (0.0, [[0.0; 3]; 8]);
    for (point, weight) in rule.map(|(xi, weight)| (map.at(xi), weight)) {
        let gradients = CornerBasis::at(map.kind, &point).gradients;
        volume += weight * point.volume;
        sums = std::array::from_fn(|b| add_scaled(sums[b], weight * point.volume, gradients[b]));
    }
    (volume, sums.map(|sum| sum.map(|sum| sum / volume)))
}

/// One cell's share of the row of its corner `a`.
fn integrate(map: &CellMap, a: usize, rules: &Rules, integration: Integration) -> [Coupling; 8] {
    let (rule, corners) = (|by: Integration| by.rule(map.kind, rules), map.kind.corner_count());
    let mut row = integrate_by(map, a, rule(Integration::Gauss));
    if integration != Integration::Gauss && !map.kind.is_simplex() {
        for (exact, nodal) in row.iter_mut().zip(integrate_by(map, a, rule(Integration::Nodal))) {
            let base = if integration == Integration::Nodal { nodal } else { *exact };
            *exact = Coupling { mass: exact.mass, tensor: nodal.tensor, ..base };
        }
    }
    if integration == Integration::NodalStiffness && map.kind == CellKind::Hex {
        // On a warped hex the corners miss the mean gradients. With the true ones, a linear field stays exact.
        for (by, sign) in [(Integration::Gauss, 1.0), (Integration::Nodal, -1.0)] {
            let (volume, means) = mean_gradients(map, rule(by));
            for (coupling, mean) in row.iter_mut().zip(means) {
                coupling.tensor = [0, 1, 2].map(|k| add_scaled(coupling.tensor[k], sign * volume * means[a][k], mean));
            }
        }
    }
    (0..corners).for_each(|b| row[b].offset = sub(map.corners[b], map.corners[a]));
    for edge in map.kind.edges().iter().filter(|edge| edge.contains(&a)) {
        edge.iter().for_each(|&end| row[end].along_edge = 1.0);
    }
    let shortest = map
        .kind
        .edges()
        .iter()
        .map(|edge| norm(sub(map.corners[edge[0]], map.corners[edge[1]])))
        .fold(f64::INFINITY, f64::min);
    for coupling in &mut row[..corners] {
        coupling.narrow_mass = coupling.mass * (2.0 * shortest / norm(coupling.offset)).min(1.0).powi(2);
    }
    row
}

/// Makes the rows of the owned vertices.
pub struct Integrator<'a> {
    mesh: &'a Mesh,
    around: Adjacency,
    rules: Rules,
    integration: Integration,
    /// On a grid that is uniform along some axis, the share of each class of cell and each corner. Cells of one class
    /// then give equal bits.
    shares: HashMap<u64, [Coupling; 8], BuildHasherDefault<Spreader>>,
    /// The (class and corner, cell, corner) of the cells around one vertex.
    visits: Vec<(u64, usize, usize)>,
}

/// A hash of one number that costs one multiplication.
#[derive(Default)]
struct Spreader(u64);

impl Hasher for Spreader {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(self.0 ^ u64::from(byte)));
    }

    fn write_u64(&mut self, number: u64) {
        self.0 = number.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(26);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

impl<'a> Integrator<'a> {
    pub fn new(mesh: &'a Mesh, integration: Integration) -> Self {
        let (shares, visits) = Default::default();
        Self { mesh, around: mesh.cells_around_vertices(), rules: Rules::low(), integration, shares, visits }
    }

    /// Sets `row` to the local vertices around `vertex` and their couplings: the vertex itself, then those along its edges.
    pub fn row(&mut self, vertex: usize, row: &mut Vec<(u32, Coupling)>) {
        let geometry = &self.mesh.geometry;
        let grid = self.mesh.grid.as_ref().filter(|grid| grid.uniform[..grid.dim()].contains(&true));
        self.visits.clear();
        for cell in self.around.row(vertex).iter().map(|&cell| cell as usize) {
            let a = geometry.cell_vertices(cell).position(|v| v as usize == vertex).unwrap_or_default();
            let class = grid.map_or(0, |grid| 8 * grid.class_of_cell(geometry.cells[cell].id) + a as u64);
            self.visits.push((class, cell, a));
        }
        self.visits.sort_unstable();
        row.clear();
        row.push((vertex as u32, Coupling::zeroed()));
        for &(class, cell, a) in &self.visits {
            let share = match grid {
                None => &integrate(&CellMap::new(geometry, cell), a, &self.rules, self.integration),
                Some(grid) => &*self.shares.entry(class).or_insert_with(|| {
                    let (mut map, spacing) = (CellMap::new(geometry, cell), grid.spacing());
                    let exact = |x: Vector| {
                        std::array::from_fn(
                            |k| if k < grid.dim() { (x[k] / spacing[k]).round() * spacing[k] } else { 0.0 },
                        )
                    };
                    if !grid.is_mapped {
                        map.corners = map.corners.map(|x| exact(sub(x, map.corners[0])));
                    }
                    integrate(&map, a, &self.rules, self.integration)
                }),
            };
            for (other, coupling) in geometry.cell_vertices(cell).zip(share) {
                match row.iter_mut().find(|(column, _)| *column == other) {
                    Some((_, sum)) => sum.add(coupling),
                    None => row.push((other, *coupling)),
                }
            }
        }
        sort_few(&mut row[1..], |(_, coupling)| coupling.along_edge == 0.0);
    }
}
