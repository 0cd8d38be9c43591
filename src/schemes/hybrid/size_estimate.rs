//! Which cases the scheme can run, and what they will take.

use crate::case::{Case, Hybrid, SolverKind};
use crate::linear::Extent;
use crate::mesh::{Mesh, Size};
use crate::schemes::SizeEstimate;
use crate::{Error, Result};

/// Refuses what the scheme cannot solve. Collective.
pub fn check(case: &Case, spec: &Hybrid, mesh: &Mesh) -> Result<()> {
    if mesh.comm.any(mesh.geometry.cells.iter().any(|cell| !cell.kind().is_simplex())) {
        let cause = "the hybrid scheme needs triangles or tets, but this mesh has quads or hexes; \
                     set mesh.cell = \"triangle\" or \"tet\", or use the afc scheme";
        return Err(Error::input(format!("{}: mesh", case.origin), cause));
    }
    if spec.beta == 0.0 && spec.facet_pressure_order > spec.order {
        let cause = "with beta = 0, a facet pressure of higher order than the velocity is not determined";
        return Err(Error::input(format!("{}: scheme.facet_pressure_order", case.origin), cause));
    }
    let steady = case.time.is_steady();
    if !steady && case.time.theta < 0.5 {
        let cause = "must be at least 0.5 for the hybrid scheme, whose pressure grows without bound below that";
        return Err(Error::input(format!("{}: time.theta", case.origin), cause));
    }
    if steady && case.flow.viscosity_at(0.0)? == 0.0 {
        let cause = "a steady flow without viscosity is not unique; give a viscosity, or step in time";
        return Err(Error::input(case.flow.viscosity.place(), cause));
    }
    Ok(())
}

fn choose(n: usize, k: usize) -> f64 {
    (0..k).map(|i| n.saturating_sub(i) as f64 / (i + 1) as f64).product()
}

pub fn size_estimate(case: &Case, spec: &Hybrid, size: Size) -> SizeEstimate {
    let (dim, cells, vertices) = (size.kind.dim(), size.cells, size.vertices);
    // The vertices, edges and faces, by Euler's formula for a mesh without a boundary.
    let entities = [vertices, vertices + cells, 2.0 * cells];
    let in_cell = |order: usize| choose(order + dim, dim);
    // A facet field's nodes: on all of the mesh, and on one cell.
    let on_facets = |order: usize| {
        if spec.continuous_facets {
            ((0..dim).map(|e| entities[e] * choose(order - 1, e)).sum(), in_cell(order) - choose(order - 1, dim))
        } else {
            [entities[dim - 1], (dim + 1) as f64].map(|facets| facets * choose(order + dim - 1, dim - 1)).into()
        }
    };
    let ((velocities, per_cell), (pressures, pressures_per_cell)) =
        (on_facets(spec.facet_order), on_facets(spec.facet_pressure_order));
    let d = dim as f64;
    let (unknowns, outer) = (d * velocities + pressures, d * per_cell + pressures_per_cell);
    let inner = d * in_cell(spec.order) + in_cell(spec.pressure_order);
    // The pairs of nodes in each cell, less those that neighbours share.
    let distinct = match (spec.continuous_facets, dim, spec.facet_order) {
        (false, ..) => 1.0 - 0.5 / (d + 1.0),
        (true, 2, order) => 1.0 - (3 * (order + 1).pow(2) - 1) as f64 / (18 * order * order) as f64,
        (true, _, order) => [0.16, 0.38, 0.54, 0.62, 0.67][order - 1],
    };
    let matrix_entries = distinct * cells * outer * outer;
    let (extent, steady) = (Extent { dim, unknowns }, case.time.is_steady());
    let laplacian = Extent { dim, unknowns: pressures };
    let is_direct = case.solver.kind == SolverKind::Direct
        || case.solver.kind == SolverKind::Auto && steady && extent.can_factorise();
    let solver = if is_direct {
        extent.factor_bytes() + 30.0 * matrix_entries
    } else {
        let pressure_entries = matrix_entries * (pressures_per_cell / outer).powi(2);
        let factors = if laplacian.can_factorise() { 0.25 * laplacian.factor_bytes() } else { 0.0 };
        let velocity = match (steady, case.solver.kind == SolverKind::FieldSplit && extent.can_factorise()) {
            (false, _) => 0.0,
            (true, true) => 0.5 * extent.factor_bytes() + 15.0 * matrix_entries,
            (true, false) => 20.0 * matrix_entries,
        };
        factors + velocity + 40.0 * pressure_entries + 8.0 * unknowns * if steady { 120.0 } else { 40.0 }
    };
    let state = 8.0 * (inner * (outer + 1.0) + 4.0 * (inner + outer) + 40.0);
    let (places, snapshot) = (4.0 * per_cell * per_cell, 350.0 * in_cell(spec.order));
    let per_cell = state + places + snapshot;
    SizeEstimate {
        unknowns,
        matrix_entries,
        bytes: cells * per_cell + 8.5 * matrix_entries + 100.0 * unknowns + solver,
    }
}
