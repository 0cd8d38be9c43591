//! The solution at points, and the fields of a snapshot.

use super::field::{Field, read};
use super::limiter::nodal_gradient;
use super::stencil::Stencil;
use crate::fem::{CellMap, Mapped, linear_basis};
use crate::mesh::Geometry;
use crate::mesh::vector::{Vector, add_scaled};
use crate::{Array, Location, Sample, Solution, curl, q_criterion};

/// The velocity and the pressure at the local vertices.
pub struct Nodal<'a, const D: usize> {
    pub geometry: &'a Geometry,
    pub state: Field,
    /// What the pressure in `state` lacks.
    pub pressure_level: f64,
}

impl<const D: usize> Solution for Nodal<'_, D> {
    fn sample(&self, cell: usize, xi: Vector) -> Sample {
        self.sample_mapped(cell, &CellMap::new(self.geometry, cell).at(xi))
    }

    fn sample_mapped(&self, cell: usize, point: &Mapped) -> Sample {
        let (values, slopes) = linear_basis(self.geometry.cells[cell].kind(), point.xi);
        let mut sample = Sample::default();
        for (a, vertex) in self.geometry.cell_vertices(cell).enumerate() {
            let u = self.state.vector::<D>(vertex as usize);
            sample.velocity = add_scaled(sample.velocity, values[a], u);
            sample.pressure += values[a] * self.state.get(D, vertex as usize);
            (0..D).for_each(|k| sample.gradient[k] = add_scaled(sample.gradient[k], u[k], slopes[a]));
        }
        (0..D).for_each(|k| sample.gradient[k] = point.gradient(sample.gradient[k]));
        Sample { vorticity: curl(&sample.gradient), pressure: sample.pressure + self.pressure_level, ..sample }
    }

    fn values(&self, cell: usize, xi: Vector) -> [f64; 4] {
        let (weights, mut values) = (linear_basis(self.geometry.cells[cell].kind(), xi).0, [0.0; 4]);
        for (vertex, weight) in self.geometry.cell_vertices(cell).zip(weights) {
            (0..D).for_each(|k| values[k] += weight * self.state.get(k, vertex as usize));
            values[3] += weight * self.state.get(D, vertex as usize);
        }
        values[3] += self.pressure_level;
        values
    }
}

pub fn at_vertices(name: &str, width: usize, values: Vec<f64>) -> Array {
    Array { name: name.into(), location: Location::Vertices, width, values }
}

impl<const D: usize> Nodal<'_, D> {
    /// The velocity and the pressure at the first `owned` vertices.
    pub fn point_values(&self, owned: usize, values: &mut Vec<[f64; 4]>) {
        values.clear();
        values.extend((0..owned).map(|vertex| {
            let [u, v, w] = read::<D>(&self.state.owned, owned, vertex);
            [u, v, w, self.state.owned[D * owned + vertex] + self.pressure_level]
        }));
    }

    /// The velocity, the pressure, and what the nodal gradient gives.
    pub fn fields(&self, stencil: &Stencil<D>) -> Vec<Array> {
        let (n, mut vorticity, mut q) = (stencil.owned, Vec::new(), Vec::new());
        let mut planes = [0; D].map(|_| vec![0.0; D * n]);
        planes.iter_mut().enumerate().for_each(|(k, planes)| nodal_gradient(stencil, self.state.view(), k, planes));
        for vertex in 0..n {
            let gradient =
                std::array::from_fn(|k| planes.get(k).map_or([0.0; 3], |planes| read::<D>(planes, n, vertex)));
            vorticity.extend_from_slice(&curl(&gradient)[if D == 2 { 2.. } else { 0.. }]);
            q.extend((D == 3).then(|| q_criterion(&gradient)));
        }
        let mut fields = vec![
            at_vertices("velocity", 3, (0..n).flat_map(|vertex| self.state.vector::<D>(vertex)).collect()),
            at_vertices("pressure", 1, self.state.owned[D * n..].iter().map(|p| p + self.pressure_level).collect()),
            at_vertices("vorticity", if D == 2 { 1 } else { 3 }, vorticity),
        ];
        fields.extend((D == 3).then(|| at_vertices("q_criterion", 1, q)));
        fields
    }
}
