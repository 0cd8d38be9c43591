//! Which cases the scheme can run, and what they will take.

use super::element::Element;
use super::solver::MOST_COURANT;
use crate::case::{Case, Hybrid, SolverKind};
use crate::fem::Numbering;
use crate::linear::{COUPLED, Extent};
use crate::mesh::{Mesh, Size};
use crate::{Error, Result};
use crate::{Outlook, SizeEstimate};

/// Refuses what the scheme cannot solve. Collective.
pub fn check(case: &Case, spec: &Hybrid, mesh: &Mesh) -> Result<()> {
    if mesh.comm.any(mesh.geometry.cells.iter().any(|cell| !cell.kind().is_simplex())) {
        let cause = "the hybrid scheme needs triangles or tets, but this mesh has quads or hexes; \
                     set mesh.cell = \"triangle\" or \"tet\" for a box, partition a Gmsh mesh again under this scheme, or \
                     use the afc scheme";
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

/// The unknowns on the facets. Collective.
pub fn count_unknowns(spec: &Hybrid, mesh: &Mesh) -> u64 {
    let element = Element::new(mesh.dim, spec, false, 1);
    let [velocities, pressures] =
        [&element.velocity, &element.pressure].map(|space| Numbering::new(mesh, &space.facets).map.total());
    mesh.dim as u64 * velocities + pressures
}

fn choose(n: usize, k: usize) -> f64 {
    (0..k).map(|i| n.saturating_sub(i) as f64 / (i + 1) as f64).product()
}

pub fn size_estimate(case: &Case, spec: &Hybrid, size: Size, outlook: Outlook) -> SizeEstimate {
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
    let is_auto = case.solver.kind == SolverKind::Auto;
    // The scheme goes by the largest Courant number, of its nodes and not its cells.
    let is_hard = steady || spec.order as f64 * outlook.largest_courant() > MOST_COURANT;
    let couples = extent.suits_coupling() && spec.facet_order == spec.facet_pressure_order && (dim == 3 || steady);
    let (method, solver) = if is_auto && is_hard && couples {
        (COUPLED, 11.0 * matrix_entries + 8.0 * 110.0 * unknowns)
    } else if case.solver.kind == SolverKind::Direct
        || is_auto && is_hard && (dim == 2 && !steady || extent.lu_fits(!steady, outlook.memory))
    {
        // The separators, and so the fill, are those of a mesh that has the nodes inside the cells too.
        let nodes = vertices * (spec.facet_order as f64).powi(dim as i32);
        let filled = Extent { dim, unknowns: unknowns.max((d + 1.0) * nodes) };
        // Many runs turn to double precision on their way, where it fits.
        ("lu", outlook.lu_bytes(case, filled, !steady && !extent.lu_fits(false, outlook.memory)))
    } else {
        let pressure_entries = matrix_entries * (pressures_per_cell / outer).powi(2);
        let (method, velocity) = match (steady, extent.can_factorise()) {
            (false, _) => ("gauss-seidel", 0.0),
            (true, true) => ("velocity-solve", 0.5 * extent.factor_bytes() + 15.0 * matrix_entries),
            (true, false) => ("velocity-solve", 20.0 * matrix_entries),
        };
        (method, velocity + 80.0 * pressure_entries + 8.0 * unknowns * if steady { 120.0 } else { 40.0 })
    };
    let state = 8.0 * (inner * (outer + 1.0) + 4.0 * (inner + outer) + 40.0);
    let (places, snapshot) = (4.0 * per_cell * per_cell, 350.0 * in_cell(spec.order));
    // A curved cell keeps its own mass, viscous and gradient blocks, and its map at each quadrature point.
    let (functions, points) = (in_cell(spec.order) + per_cell, (1.5 * spec.order as f64 + 1.0).powi(dim as i32));
    let curved = 8.0 * (0.25 + d * d + d) * functions * functions + 200.0 * points;
    let per_cell = state + places + snapshot;
    SizeEstimate {
        method,
        unknowns,
        matrix_entries,
        bytes: cells * per_cell + outlook.curved_cells * curved + 8.5 * matrix_entries + 100.0 * unknowns + solver,
    }
}
