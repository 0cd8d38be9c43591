//! The constant coefficients (8) of Hajduk et al., integrated row by row.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

use bytemuck::{Pod, Zeroable};

use crate::fem::{CellMap, CornerBasis, Rules};
use crate::mesh::vector::{Vector, add_scaled, norm, sub};
use crate::mesh::{Adjacency, Mesh};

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
        self.tensor = [0, 1, 2].map(|k| add_scaled(self.tensor[k], 1.0, other.tensor[k]));
    }
}

/// One cell's share of the row of its corner `a`.
fn integrate(map: &CellMap, a: usize, rules: &Rules) -> [Coupling; 8] {
    let mut row = [Coupling::zeroed(); 8];
    for &(xi, weight) in rules.of(map.kind) {
        let point = map.at(xi);
        let basis = CornerBasis::at(map.kind, &point);
        let (value, slope) =
            (weight * point.volume * basis.values[a], basis.gradients[a].map(|g| weight * point.volume * g));
        for (b, coupling) in row[..map.kind.corner_count()].iter_mut().enumerate() {
            coupling.add(&Coupling {
                mass: value * basis.values[b],
                narrow_mass: 0.0,
                divergence: basis.gradients[b].map(|g| value * g),
                gradient: slope.map(|g| -g * basis.values[b]),
                tensor: slope.map(|s| basis.gradients[b].map(|g| s * g)),
                offset: [0.0; 3],
            });
            coupling.offset = sub(map.corners[b], map.corners[a]);
        }
    }
    let shortest = map
        .kind
        .edges()
        .iter()
        .map(|edge| norm(sub(map.corners[edge[0]], map.corners[edge[1]])))
        .fold(f64::INFINITY, f64::min);
    for coupling in &mut row {
        coupling.narrow_mass = coupling.mass * (2.0 * shortest / norm(coupling.offset)).min(1.0).powi(2);
    }
    row
}

/// Makes the rows of the owned vertices.
pub struct Integrator<'a> {
    mesh: &'a Mesh,
    around: Adjacency,
    rules: Rules,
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
    pub fn new(mesh: &'a Mesh) -> Self {
        let (shares, visits) = Default::default();
        Self { mesh, around: mesh.cells_around_vertices(), rules: Rules::low(), shares, visits }
    }

    /// Sets `row` to the local vertices around `vertex` and their couplings, the vertex itself first.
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
                None => &integrate(&CellMap::new(geometry, cell), a, &self.rules),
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
                    integrate(&map, a, &self.rules)
                }),
            };
            for (other, coupling) in geometry.cell_vertices(cell).zip(share) {
                match row.iter_mut().find(|(column, _)| *column == other) {
                    Some((_, sum)) => sum.add(coupling),
                    None => row.push((other, *coupling)),
                }
            }
        }
    }
}
