//! The size of a run, before its mesh is built. The constants are fitted to measured peaks.

use super::system::HOPELESS_COURANT;
use crate::case::{Case, CellKind, PressureStabilization, SchemeSpec, SolverKind};
use crate::linear::{COUPLED, Extent, Multigrid};
use crate::mesh::Size;
use crate::{Outlook, SizeEstimate};

/// Beyond about this many unknowns, a steady 3D solve finds a field split cheaper than LU.
const MOST_FACTORISED_IN_3D: f64 = 5000.0;

pub fn size_estimate(case: &Case, size: Size, outlook: Outlook) -> SizeEstimate {
    let dim = size.kind.dim();
    let (fields, unknowns) = ((dim + 1) as f64, size.vertices * (dim + 1) as f64);
    // The entries in a row of the operators, and of the Schur complement.
    let [near, far] = match size.kind {
        CellKind::Triangle => [7.0, 19.0],
        CellKind::Quad => [9.0, 25.0],
        CellKind::Tet => [15.0, 65.0],
        CellKind::Hex => [27.0, 125.0],
    };
    let coefficients =
        if outlook.repeats { 0.0 } else { 1.2 * near * 8.0 * (4.5 + 4.0 * dim as f64 + (dim * dim) as f64) };
    let (whole, schur, vertices) =
        (Extent { dim, unknowns }, Extent { dim, unknowns: 2.0 * size.vertices }, size.vertices);
    let none = PressureStabilization::BeckerHansbo { omega: Some(0.0) };
    let stabilization = if let SchemeSpec::Afc(afc) = &case.scheme { afc.pressure_stabilization } else { none };
    // Under Crank-Nicolson, the skew part of a row sums to about two thirds of the Courant number.
    let is_hard = case.time.is_steady() || 0.65 * outlook.courant > HOPELESS_COURANT;
    let is_auto = case.solver.kind == SolverKind::Auto;
    let couples = is_auto && is_hard && whole.suits_coupling() && (dim == 3 || case.time.is_steady());
    let assembled = vertices * (30.0 * far + 24.0 * fields * near);
    let (method, matrix_entries, solver) = if couples {
        (COUPLED, 0.0, vertices * (1200.0 + 170.0 * near))
    } else if is_auto && case.time.is_steady() && dim == 3 && unknowns > MOST_FACTORISED_IN_3D {
        ("commutator", vertices * far, 0.55 * schur.factor_bytes() + assembled)
    } else if case.solver.kind == SolverKind::Direct || is_auto && is_hard {
        ("lu", unknowns * fields * near, outlook.lu_bytes(case, whole, true))
    } else if size.translation_invariant && case.solver.fourier {
        ("fourier", 0.0, 50.0 * vertices)
    } else if outlook.is_layered && case.solver.fourier && stabilization != none {
        ("fourier-banded", 0.0, 500.0 * vertices)
    } else if stabilization == PressureStabilization::Projected && vertices > Multigrid::LEAST_UNKNOWNS {
        (
            "multigrid",
            vertices * near,
            vertices * (250.0 + near * if outlook.repeats && case.mesh.map.is_none() { 22.0 } else { 80.0 }),
        )
    } else {
        let (method, factors) =
            if schur.can_factorise() { ("cholesky", 0.25 * schur.factor_bytes()) } else { ("multigrid", 0.0) };
        (method, vertices * far, factors + assembled)
    };
    SizeEstimate {
        method,
        unknowns,
        matrix_entries,
        bytes: unknowns * 430.0 + vertices * (9.0 * near + coefficients) + solver,
    }
}
