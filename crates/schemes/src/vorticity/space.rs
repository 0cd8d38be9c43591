//! The continuous P1 and P2 spaces on triangles, and their constant matrices.

use std::array::from_fn;
use std::sync::Arc;

use crate::Result;
use crate::fem::{Node, Numbering, Rule, lagrange};
use crate::mesh::vector::{Vector, sub};
use crate::mesh::{Adjacency, Geometry, Grid, Mesh};
use crate::parallel::IndexMap;
use crate::simd::{Row, Sliced};
use crate::{Array, Location, Restart};

pub type Planar = [f64; 2];

/// The columns of each row of a matrix.
pub fn pattern<const TERMS: usize>(matrix: &Sliced<TERMS>) -> Adjacency {
    Adjacency::from_rows(matrix.rows(), |row, columns| matrix.push_columns(row, columns))
}

pub fn scalar_product(a: Planar, b: Planar) -> f64 {
    a[0] * b[0] + a[1] * b[1]
}

/// The shape of a cell.
#[derive(Clone, Copy, Debug)]
pub struct Triangle {
    /// Of each corner's barycentric coordinate.
    pub gradients: [Planar; 3],
    pub area: f64,
}

impl Triangle {
    /// A cell whose corners are counted from its corner `first`. On a box, congruent cells agree to the last bit.
    pub fn new(mesh: &Mesh, cell: usize, first: usize) -> Self {
        Self::within(&mesh.geometry, mesh.plain_grid(), cell, first)
    }

    pub fn within(geometry: &Geometry, grid: Option<&Grid>, cell: usize, first: usize) -> Self {
        let corner = |a: usize| geometry.points[geometry.cells[cell].corners[(first + a) % 3] as usize].x;
        let [p, q] = [1, 2].map(|a| {
            let mut side = sub(corner(a), corner(0));
            if let Some(grid) = grid {
                for (k, spacing) in grid.spacing().into_iter().enumerate().take(2) {
                    side[k] = f64::from((side[k] / spacing).round() as i32) * spacing;
                }
            }
            side
        });
        let double = p[0] * q[1] - p[1] * q[0];
        let [g, h] = [[q[1] / double, -q[0] / double], [-p[1] / double, p[0] / double]];
        Self { gradients: [[-g[0] - h[0], -g[1] - h[1]], g, h], area: 0.5 * double }
    }

    /// The product of two corners' gradients.
    pub fn metric(&self, a: usize, b: usize) -> f64 {
        scalar_product(self.gradients[a], self.gradients[b])
    }

    /// The length of the edge opposite a corner.
    pub fn length(&self, facet: usize) -> f64 {
        2.0 * self.area * self.metric(facet, facet).sqrt()
    }

    pub fn diameter(&self) -> f64 {
        (0..3).map(|facet| self.length(facet)).fold(0.0, f64::max)
    }

    /// The outward normal derivative of corner a's basis function on a facet.
    pub fn normal_derivative(&self, facet: usize, a: usize) -> f64 {
        -self.metric(facet, a) / self.metric(facet, facet).sqrt()
    }

    /// The Laplacian of a P2 basis function.
    pub fn laplacian(&self, node: usize) -> f64 {
        if node < 3 { 4.0 * self.metric(node, node) } else { 8.0 * self.metric((node + 1) % 3, (node + 2) % 3) }
    }
}

/// The corners, and for P2 then the midpoints of the edges opposite them.
fn nodes(order: usize) -> &'static [[u8; 4]] {
    if order == 1 {
        &[[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]]
    } else {
        &[[2, 0, 0, 0], [0, 2, 0, 0], [0, 0, 2, 0], [0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 0]]
    }
}

/// A value for each pair of nodes of a cell.
type Table<T> = [[T; 6]; 6];

/// The mean over a cell of `product` of each pair of basis functions, given as values and reference gradients.
fn means(orders: [usize; 2], product: impl Fn((f64, Vector), (f64, Vector)) -> f64) -> Table<f64> {
    let rule = Rule::gauss(2, true, 4);
    let mean = |a: usize, b: usize| match (nodes(orders[0]).get(a), nodes(orders[1]).get(b)) {
        (Some(&a), Some(&b)) => rule.0.iter().map(|&(xi, w)| 2.0 * w * product(lagrange(a, xi), lagrange(b, xi))).sum(),
        _ => 0.0,
    };
    // All are multiples of 1/180, so rounding restores exact zeros and symmetry.
    from_fn(|a| from_fn(|b| (180.0 * mean(a, b)).round() / 180.0))
}

pub struct Space<'a> {
    pub mesh: &'a Mesh,
    pub order: usize,
    pub map: IndexMap,
    pub cell_nodes: Arc<[u32]>,
    around: Adjacency,
}

impl<'a> Space<'a> {
    /// The nodes of order 1 are the mesh's vertices. Collective.
    pub fn new(mesh: &'a Mesh, order: usize) -> Self {
        let cells = mesh.geometry.cells.len();
        let (cell_nodes, map): (Vec<u32>, _) = if order == 1 {
            ((0..cells).flat_map(|cell| mesh.geometry.cell_vertices(cell)).collect(), mesh.vertices.clone())
        } else {
            let numbering =
                Numbering::new(mesh, &nodes(order).iter().map(|&n| Node::continuous(n)).collect::<Vec<_>>());
            (numbering.cell_nodes().to_vec(), numbering.map)
        };
        let per_cell = nodes(order).len();
        let around = Adjacency::inverse(map.owned(), cells, |c| cell_nodes[c * per_cell..][..per_cell].iter().copied());
        Self { mesh, order, map, cell_nodes: cell_nodes.into(), around }
    }

    pub fn of_cell(&self, cell: usize) -> &[u32] {
        &self.cell_nodes[cell * 3 * self.order..][..3 * self.order]
    }

    /// The value and the reference gradient of each of a cell's basis functions.
    pub fn basis(&self, xi: Vector) -> impl Iterator<Item = (f64, Vector)> + use<> {
        nodes(self.order).iter().map(move |&node| lagrange(node, xi))
    }

    /// A local vector of zeros.
    pub fn zeros(&self) -> Vec<f64> {
        vec![0.0; self.map.local()]
    }

    /// The entry of a cell's mass matrix between a node of this space and one of `trial`.
    pub fn mass_entry(&self, trial: &Space) -> impl Fn(&Triangle, usize, usize) -> f64 + use<> {
        let table = means([self.order, trial.order], |a, b| a.0 * b.0);
        move |triangle, a, b| triangle.area * table[a][b]
    }

    /// The entry of a cell's stiffness matrix between two nodes.
    pub fn stiffness_entry(&self) -> impl Fn(&Triangle, usize, usize) -> f64 + use<> {
        let tables = [(0, 0), (0, 1), (1, 0), (1, 1)].map(|(k, l)| means([self.order; 2], |a, b| a.1[k] * b.1[l]));
        move |triangle, a, b| {
            triangle.area * (0..4).map(|m| tables[m][a][b] * triangle.metric(1 + m / 2, 1 + m % 2)).sum::<f64>()
        }
    }

    /// Pushes what the cells around an owned node give to its row. `entry` gets the cell and two of its nodes.
    pub fn push_row<const TERMS: usize>(
        &self,
        trial: &Space,
        row: usize,
        entries: &mut Row<TERMS>,
        entry: impl Fn(usize, &Triangle, usize, usize) -> [f64; TERMS],
    ) {
        for cell in self.around.row(row).iter().map(|&cell| cell as usize) {
            let triangle = Triangle::new(self.mesh, cell, 0);
            for (a, _) in self.of_cell(cell).iter().enumerate().filter(|&(_, &node)| node as usize == row) {
                let columns = trial.of_cell(cell).iter().enumerate();
                entries.extend(columns.map(|(b, &column)| (column, entry(cell, &triangle, a, b))));
            }
        }
    }

    /// The matrix with the given cell entries, whose columns are the nodes of `trial`.
    pub fn matrix(&self, trial: &Space, entry: impl Fn(usize, &Triangle, usize, usize) -> f64) -> Sliced {
        Sliced::new(self.map.owned(), self.mesh.grid.is_some(), &mut |row, entries| {
            self.push_row(trial, row, entries, |cell, triangle, a, b| [entry(cell, triangle, a, b)]);
        })
    }

    pub fn mass(&self, trial: &Space) -> Sliced {
        let entry = self.mass_entry(trial);
        self.matrix(trial, |_, triangle, a, b| entry(triangle, a, b))
    }

    /// The integral of each owned node's basis function.
    pub fn integrals(&self) -> Vec<f64> {
        let mut integrals = self.zeros();
        for cell in 0..self.mesh.geometry.cells.len() {
            // A corner of a P2 cell has no share.
            let third = Triangle::new(self.mesh, cell, 0).area / 3.0;
            self.of_cell(cell).iter().rev().take(3).for_each(|&node| integrals[node as usize] += third);
        }
        integrals.truncate(self.map.owned());
        integrals
    }

    /// 1 at the local nodes on a wall, and 0 at the others. Collective.
    pub fn walls(&self) -> Vec<f64> {
        let mut walls = self.zeros();
        for (cell, facet, _) in self.mesh.geometry.boundary_facets(self.mesh.geometry.cells.len()) {
            let on_facet = self.of_cell(cell).iter().zip(nodes(self.order)).filter(|(_, node)| node[facet] == 0);
            on_facet.for_each(|(&node, _)| walls[node as usize] = 1.0);
        }
        self.map.halo(1).update(&mut walls, 1);
        walls
    }

    /// A local vector as a checkpoint's array: at the vertices for P1, and cell by cell for P2.
    pub fn save(&self, name: &str, values: &[f64]) -> Array {
        let (location, width, values) = if self.order == 1 {
            (Location::Vertices, 1, values[..self.map.owned()].to_vec())
        } else {
            let nodes = &self.cell_nodes[..6 * self.mesh.geometry.owned_cells];
            (Location::Cells, 6, nodes.iter().map(|&node| values[node as usize]).collect())
        };
        Array { name: name.into(), location, width, values }
    }

    /// The reverse of `save`. Collective.
    pub fn load(&self, restart: &Restart, name: &str) -> Result<Vec<f64>> {
        let (comm, geometry) = (self.mesh.comm, &self.mesh.geometry);
        let width = if self.order == 1 { 1 } else { 6 };
        let mut saved = comm.agree(restart.array(name, width))?.to_vec();
        if self.order == 1 {
            saved.resize(self.map.local(), 0.0);
            self.map.halo(1).update(&mut saved, 1);
            return Ok(saved);
        }
        // An owned node may lie in ghost cells alone.
        let ids: Vec<_> = geometry.cells.iter().map(|cell| cell.id).collect();
        let least = |cell| geometry.cell_vertices(cell).map(|v| geometry.vertex(v as usize)).min_by_key(|p| p.vertex);
        let owners: Vec<_> = (geometry.owned_cells..ids.len()).filter_map(least).map(|p| p.owner as u32).collect();
        saved.resize(6 * ids.len(), 0.0);
        IndexMap::new(comm, &ids, &owners).halo(6).update(&mut saved, 6);
        let mut values = self.zeros();
        self.cell_nodes.iter().zip(saved).for_each(|(&node, value)| values[node as usize] = value);
        Ok(values)
    }
}
