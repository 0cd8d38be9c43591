//! The solution at one time: its values, its snapshot and its place in a checkpoint.

use std::sync::Arc;

use super::forms::Velocity;
use super::space::{Planar, Space, Triangle};
use crate::Result;
use crate::fem::barycentric;
use crate::mesh::vector::{Vector, add_scaled, dot};
use crate::mesh::{Geometry, Grid};
use crate::{Array, Location, Restart, Sample, Solution, State};

/// The space of the vorticity, and that of the streamfunction.
pub struct Spaces<'a> {
    pub linear: Space<'a>,
    pub quadratic: Option<Space<'a>>,
}

impl<'a> Spaces<'a> {
    pub fn stream(&self) -> &Space<'a> {
        self.quadratic.as_ref().unwrap_or(&self.linear)
    }
}

/// Local vectors, with their ghosts up to date.
#[derive(Clone, Debug)]
pub struct Fields {
    pub vorticity: Vec<f64>,
    pub stream: Vec<f64>,
    /// The mean velocity, which a periodic streamfunction cannot carry.
    pub mean: Planar,
}

impl Fields {
    pub fn zeros(spaces: &Spaces) -> Self {
        Self { vorticity: spaces.linear.zeros(), stream: spaces.stream().zeros(), mean: [0.0; 2] }
    }

    #[inline(always)]
    pub fn velocity(&self) -> Velocity<'_> {
        Velocity { stream: &self.stream, mean: self.mean }
    }

    pub fn save(&self, spaces: &Spaces, prefix: &str, state: &mut State) {
        state.arrays.push(spaces.linear.save(&format!("{prefix}vorticity"), &self.vorticity));
        state.arrays.push(spaces.stream().save(&format!("{prefix}streamfunction"), &self.stream));
        state
            .scalars
            .extend(["u", "v"].iter().zip(self.mean).map(|(axis, mean)| (format!("{prefix}mean_{axis}"), mean)));
    }

    /// Collective.
    pub fn load(spaces: &Spaces, prefix: &str, restart: &Restart) -> Result<Self> {
        Ok(Self {
            vorticity: spaces.linear.load(restart, &format!("{prefix}vorticity"))?,
            stream: spaces.stream().load(restart, &format!("{prefix}streamfunction"))?,
            mean: [restart.scalar(&format!("{prefix}mean_u"))?, restart.scalar(&format!("{prefix}mean_v"))?],
        })
    }
}

/// The current solution, which threads may share.
pub struct Current<'a> {
    geometry: &'a Geometry,
    grid: Option<&'a Grid>,
    stream_order: usize,
    stream_nodes: Arc<[u32]>,
    pub fields: Fields,
}

impl Solution for Current<'_> {
    fn sample(&self, cell: usize, xi: Vector) -> Sample {
        let (triangle, weights) = (Triangle::within(self.geometry, self.grid, cell, 0), barycentric(xi));
        let (corners, mut sample) = (self.corner_velocities(cell, &triangle), Sample::default());
        for (a, vertex) in self.geometry.cell_vertices(cell).enumerate() {
            let [x, y] = triangle.gradients[a];
            sample.velocity = add_scaled(sample.velocity, weights[a], corners[a]);
            sample.vorticity[2] += weights[a] * self.fields.vorticity[vertex as usize];
            for i in 0..2 {
                sample.gradient[i] = add_scaled(sample.gradient[i], corners[a][i] - corners[0][i], [x, y, 0.0]);
            }
        }
        sample
    }
}

impl<'a> Current<'a> {
    /// A fluid at rest.
    pub fn new(spaces: &Spaces<'a>) -> Self {
        let Space { mesh, order, cell_nodes, .. } = spaces.stream();
        let (stream_nodes, fields) = (cell_nodes.clone(), Fields::zeros(spaces));
        Self { geometry: &mesh.geometry, grid: mesh.plain_grid(), stream_order: *order, stream_nodes, fields }
    }

    /// The streamfunction at a node of a local cell.
    fn stream(&self, cell: usize, node: usize) -> f64 {
        self.fields.stream[self.stream_nodes[3 * self.stream_order * cell + node] as usize]
    }

    /// The integral over a local cell of each corner's function times the velocity in reference coordinates.
    pub fn corner_moments(&self, cell: usize) -> [Vector; 4] {
        let triangle = Triangle::within(self.geometry, self.grid, cell, 0);
        let corners = self.corner_velocities(cell, &triangle);
        let sum = corners.iter().fold([0.0; 3], |sum, &u| add_scaled(sum, 1.0, u));
        let [a, b, c] = corners.map(|own| {
            let [x, y, _] = add_scaled(sum, 1.0, own).map(|u| u * triangle.area / 12.0);
            let along = |[dx, dy]: Planar| x * dx + y * dy;
            [along(triangle.gradients[1]), along(triangle.gradients[2]), 0.0]
        });
        [a, b, c, [0.0; 3]]
    }

    /// The velocity at each corner of a local cell.
    fn corner_velocities(&self, cell: usize, triangle: &Triangle) -> [Vector; 3] {
        let (psi, g, mean) = (|node| self.stream(cell, node), triangle.gradients, self.fields.mean);
        [0, 1, 2].map(|a| {
            // The derivative along the edge to corner b, whose midpoint lies opposite corner c.
            let slope = |b: usize, c: usize| match self.stream_order {
                1 => psi(b) - psi(a),
                _ => 4.0 * (psi(3 + c) - psi(a)) - (psi(b) - psi(a)),
            };
            let (b, c) = ((a + 1) % 3, (a + 2) % 3);
            let gradient = [0, 1].map(|k| slope(b, c) * g[b][k] + slope(c, b) * g[c][k]);
            [mean[0] + gradient[1], mean[1] - gradient[0], 0.0]
        })
    }

    /// The velocity at the owned vertices, and a pressure of 0. It is the mean over the cells around, weighted by area.
    pub fn point_values(&self, linear: &Space, lumped: &[f64], values: &mut Vec<[f64; 4]>) {
        values.clear();
        values.resize(lumped.len(), [0.0; 4]);
        for cell in 0..self.geometry.cells.len() {
            let triangle = Triangle::new(linear.mesh, cell, 0);
            for (&v, corner) in linear.of_cell(cell).iter().zip(self.corner_velocities(cell, &triangle)) {
                if let Some(value) = values.get_mut(v as usize) {
                    (0..2).for_each(|k| value[k] += triangle.area / (3.0 * lumped[v as usize]) * corner[k]);
                }
            }
        }
    }

    /// The fields at the owned vertices.
    pub fn snapshot(&self, linear: &Space, lumped: &[f64]) -> Vec<Array> {
        let (mesh, owned, mean) = (linear.mesh, lumped.len(), self.fields.mean);
        let (mut velocity, mut stream) = (Vec::new(), vec![0.0; owned]);
        self.point_values(linear, lumped, &mut velocity);
        // Only across a channel has the mean flow a streamfunction with one value per vertex.
        let across = if mesh.labels.periods.len() == 1 { [-mean[1], mean[0], 0.0] } else { [0.0; 3] };
        for cell in 0..mesh.geometry.cells.len() {
            for (a, v) in linear.of_cell(cell).iter().map(|&v| v as usize).enumerate().filter(|&(_, v)| v < owned) {
                stream[v] = self.stream(cell, a) + dot(across, mesh.geometry.vertex(v).x);
            }
        }
        let array =
            |name: &str, width, values| Array { name: name.into(), location: Location::Vertices, width, values };
        vec![
            array("velocity", 3, velocity.iter().flat_map(|&[u, v, w, _]| [u, v, w]).collect()),
            array("vorticity", 1, self.fields.vorticity[..owned].to_vec()),
            array("streamfunction", 1, stream),
        ]
    }
}
