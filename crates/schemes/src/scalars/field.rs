//! A scalar's present state, as the monitors and the output see it.

use crate::Traits;
use crate::edges::VertexValues;
use crate::fem::{PointLocation, lattice, linear_basis};
use crate::mesh::vector::Vector;
use crate::mesh::{Geometry, Mesh};

/// All but `values` is the same on all ranks.
#[derive(Clone, Debug, Default)]
pub struct ScalarField {
    pub name: String,
    pub values: VertexValues,
    pub min: f64,
    pub max: f64,
    /// The widest range so far.
    pub widest: f64,
    /// The integral over the domain.
    pub total: f64,
    /// Through each patch, by the flow and by diffusion.
    pub outflows: Vec<f64>,
    /// The root mean square of the last change, over the widest range so far.
    pub change: f64,
    /// How fast its buoyancy turns the flow, which limits the time step.
    pub buoyancy_frequency: f64,
}

impl ScalarField {
    pub fn largest_buoyancy_frequency(fields: &[Self]) -> f64 {
        fields.iter().map(|field| field.buoyancy_frequency).fold(0.0, f64::max)
    }

    /// The value at the reference point `xi` of a local cell.
    pub fn at(&self, geometry: &Geometry, cell: usize, xi: Vector) -> f64 {
        let weights = linear_basis(geometry.cells[cell].kind(), xi).0;
        geometry.cell_vertices(cell).zip(weights).map(|(vertex, weight)| weight * self.values[vertex as usize]).sum()
    }

    /// This rank's share of the value at a point.
    pub fn share_at(&self, geometry: &Geometry, location: &PointLocation) -> f64 {
        location.0.iter().map(|&(cell, xi, share)| share * self.at(geometry, cell, xi)).sum()
    }

    /// Visits the values at this rank's points of a snapshot.
    pub fn visit_points(&self, mesh: &Mesh, traits: Traits, mut visit: impl FnMut(f64)) {
        if !traits.discontinuous {
            return self.values[..mesh.vertices.owned()].iter().for_each(|&value| visit(value));
        }
        let nodes = lattice(mesh.dim, traits.order);
        for (cell, node) in (0..mesh.geometry.owned_cells).flat_map(|cell| nodes.iter().map(move |node| (cell, node))) {
            visit(self.at(&mesh.geometry, cell, [1, 2, 3].map(|a| f64::from(node[a]) / traits.order as f64)));
        }
    }
}
