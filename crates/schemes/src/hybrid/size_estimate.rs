//! Which cases the scheme can run, and what they will take.

use super::element::Element;
use super::solver::{LEAST_INERTIA, MOST_COURANT};
use crate::case::{Case, Hybrid, SolverKind};
use crate::fem::Numbering;
use crate::linear::{COUPLED, Extent, Footprint};
use crate::mesh::{Mesh, Size};
use crate::outlook::{Need, Outlook, SizeEstimate, StepSize};
use crate::{Error, Result};

/// Viscosity's part of the diagonal over inertia's, for each unit of `StepSize::diffusion` and of the order squared.
const VISCOUS_DIAGONAL: f64 = 4.3;
/// A step with LU in 2D, or with the coupled multigrid in 3D, costs about this many iterations with Gauss-Seidel.
const MOST_SWEEPS: f64 = 75.0;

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

/// That of the condensed system, with this many unknowns on this many cells.
pub fn extent(spec: &Hybrid, dim: usize, [unknowns, cells]: [f64; 2], compactness: f64) -> Extent {
    let filled = match (spec.continuous_facets, dim) {
        // The separators are those of a mesh that has the nodes inside the cells too.
        (true, _) => unknowns + (dim + 1) as f64 * cells * choose(spec.facet_order - 1, dim),
        (false, 2) => unknowns,
        // A plane holds a sixth of the faces around its vertices.
        (false, _) => 0.6 * unknowns,
    };
    Extent { dim, unknowns, filled, compactness, rest_of_run: if dim == 2 { 2500.0 } else { 6000.0 } }
}

/// The solver that should run, for a matrix with this many `entries` in all and in its pressure block.
fn solver(case: &Case, spec: &Hybrid, step: StepSize, (extent, lu_fits): (Extent, bool), entries: [f64; 2]) -> Need {
    let (order, steady, is_plane) = (spec.order as f64, case.time.is_steady(), extent.dim == 2);
    // The scheme goes by the largest Courant number of its nodes. Only the typical one may refuse a job.
    let is_hopeless = 2.5 * order * step.courant > MOST_COURANT;
    let is_leap = steady || is_hopeless || order * step.largest_courant > MOST_COURANT;
    let viscous = VISCOUS_DIAGONAL * order * order * step.diffusion;
    // Gauss-Seidel takes about this many iterations. LU gains more on a viscous step, since its factors last.
    let sweeps = 8.0 + 22.0 * step.courant + 4.0 * viscous;
    let is_large = is_leap || sweeps + 4.0 * viscous > MOST_SWEEPS;
    let couples =
        is_large && extent.suits_coupling() && spec.facet_order == spec.facet_pressure_order && (!is_plane || steady);
    let factorises = if is_plane { is_hopeless || is_large && lu_fits } else { is_leap && lu_fits };

    let need = |method, bytes, footprint| Need::new(method, entries[0], bytes, footprint);
    // The pressure's Laplacian, and two vectors for each iteration.
    let split = |iterations: f64| 80.0 * entries[1] + 16.0 * extent.unknowns * iterations.min(60.0);
    match case.solver.kind {
        SolverKind::Direct => need("lu", 0.0, Footprint::Lu),
        SolverKind::Auto if couples => need(COUPLED, 11.0 * entries[0] + 880.0 * extent.unknowns, Footprint::Iteration),
        // The first steps may take a field split.
        SolverKind::Auto if factorises => need("lu", if steady { 0.0 } else { split(40.0) }, Footprint::Lu),
        _ if is_leap || viscous * LEAST_INERTIA > 1.0 => {
            let factors = if extent.can_factorise() { 0.5 * extent.factor_bytes() } else { 5.0 * entries[0] };
            need("velocity-solve", factors + 15.0 * entries[0] + split(60.0), Footprint::BlockFactors)
        }
        // The first step takes twice the iterations of the others.
        _ => need("gauss-seidel", split(2.0 * sweeps), Footprint::Iteration),
    }
}

pub fn size_estimate(case: &Case, spec: &Hybrid, size: Size, outlook: Outlook) -> SizeEstimate {
    let (dim, cells, vertices) = (size.kind.dim(), size.cells, size.vertices);
    // The vertices, edges and faces, by Euler's formula.
    let surface = if dim == 3 { 0.5 * outlook.boundary_facets } else { 0.0 };
    let entities = [vertices, vertices + cells + surface, 2.0 * cells + surface];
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
    let extent = extent(spec, dim, [unknowns, cells], outlook.compactness);
    let pressure_entries = matrix_entries * (pressures_per_cell / outer).powi(2);
    let (lu_bytes, lu_fits) = outlook.lu(case, extent);
    let need = solver(case, spec, outlook.step, (extent, lu_fits), [matrix_entries, pressure_entries]);
    let state = 8.0 * (inner * (outer + 1.0) + 4.0 * (inner + outer) + 40.0);
    let (places, snapshot) = (4.0 * per_cell * per_cell, 350.0 * in_cell(spec.order));
    // A curved cell keeps its own mass, viscous and gradient blocks, and its map at each quadrature point.
    let (functions, points) = (in_cell(spec.order) + per_cell, (1.5 * spec.order as f64 + 1.0).powi(dim as i32));
    let curved = 8.0 * (0.25 + d * d + d) * functions * functions + 200.0 * points;
    let per_cell = state + places + snapshot;
    let bytes = cells * per_cell + outlook.curved_cells * curved + 8.5 * matrix_entries + 100.0 * unknowns;
    need.beside(unknowns, bytes, lu_bytes)
}
