//! The size of a run, before its mesh is built. The constants are fitted to measured peaks.

use crate::case::{Case, CellKind, MeshSource, Pattern, SolverKind};
use crate::linear::Extent;
use crate::mesh::Size;
use crate::schemes::SizeEstimate;

pub fn size_estimate(case: &Case, size: Size) -> SizeEstimate {
    let dim = size.kind.dim();
    let (fields, unknowns) = ((dim + 1) as f64, size.vertices * (dim + 1) as f64);
    // The entries in a row of the operators, and of the Schur complement.
    let [near, far] = match size.kind {
        CellKind::Triangle => [7.0, 19.0],
        CellKind::Quad => [9.0, 25.0],
        CellKind::Tet => [15.0, 65.0],
        CellKind::Hex => [27.0, 125.0],
    };
    let on_grid = matches!(&case.mesh.source, MeshSource::Box(shape) if shape.pattern != Pattern::Delaunay);
    let coefficients = if on_grid { 0.0 } else { 1.2 * near * 8.0 * (4.5 + (3 * dim + dim * dim) as f64) };
    let (whole, schur) = (Extent { dim, unknowns }, Extent { dim, unknowns: 2.0 * size.vertices });
    let direct = case.solver.kind == SolverKind::Direct
        || case.solver.kind == SolverKind::Auto && case.time.is_steady() && whole.can_factorise();
    let (matrix_entries, solver) = if direct {
        (unknowns * fields * near, whole.factor_bytes() + 30.0 * unknowns * fields * near)
    } else if size.translation_invariant && case.solver.fourier {
        (0.0, 50.0 * size.vertices)
    } else {
        let factors = if schur.can_factorise() { 0.25 * schur.factor_bytes() } else { 0.0 };
        (size.vertices * far, factors + size.vertices * (30.0 * far + 24.0 * fields * near))
    };
    SizeEstimate {
        unknowns,
        matrix_entries,
        bytes: unknowns * 430.0 + size.vertices * (9.0 * near + coefficients) + solver,
    }
}
