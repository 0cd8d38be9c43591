//! The solver and the size of a run, before its scheme is built. The constants are fitted to measured runs.

use super::poisson::Inversion;
use super::system::HOPELESS_COURANT;
use super::velocity::expected_sweeps;
use crate::case::{Case, CellKind, Mass, PressureStabilization, SchemeSpec, SolverKind};
use crate::linear::{COUPLED, Extent, Footprint, Multigrid};
use crate::mesh::Size;
use crate::outlook::{Need, Outlook, SizeEstimate, StepSize};

/// A field split costs more than LU in 2D, or than the coupled multigrid in 3D, if the velocity's polynomial takes more sweeps
/// than this: without transforms, and with them.
const MOST_SWEEPS: [usize; 2] = [20, 50];
/// Without transforms, the same holds beyond this typical Courant number, or this typical skew: where Cholesky inverts the
/// Schur complement, and where multigrid does.
const LARGE_COURANT: f64 = 3.0;
const LARGE_SKEW: [f64; 2] = [0.5, 0.9];
/// From this typical skew on, the commutator is the cheapest field split.
const COMMUTATOR_SKEW: f64 = 1.5;

/// The entries in a row of the operators, and of the Schur complement.
fn row_entries(kind: CellKind) -> [f64; 2] {
    match kind {
        CellKind::Triangle => [7.0, 19.0],
        CellKind::Quad => [9.0, 25.0],
        CellKind::Tet => [15.0, 65.0],
        CellKind::Hex => [27.0, 125.0],
    }
}

/// How the plain field split will invert the Schur complement.
fn inversion(case: &Case, size: Size, outlook: Outlook) -> Inversion {
    let none = PressureStabilization::BeckerHansbo { omega: Some(0.0) };
    let stabilization = if let SchemeSpec::Afc(afc) = &case.scheme { afc.pressure_stabilization } else { none };
    if size.translation_invariant && case.solver.fourier {
        Inversion::Fourier
    } else if outlook.is_layered && case.solver.fourier && stabilization != none {
        Inversion::Layered
    } else if stabilization == PressureStabilization::Projected && size.vertices > Multigrid::LEAST_UNKNOWNS {
        Inversion::Multigrid
    } else {
        Inversion::Assembled
    }
}

fn field_split(case: &Case, size: Size, outlook: Outlook, inversion: Inversion) -> Need {
    let (dim, vertices, [near, far]) = (size.kind.dim(), size.vertices, row_entries(size.kind));
    let fields = (dim + 1) as f64;
    let need = match inversion {
        Inversion::Fourier => Need::new("fourier", 0.0, 50.0 * vertices, Footprint::Iteration),
        Inversion::Layered => Need::new("fourier-banded", 0.0, 500.0 * vertices, Footprint::Iteration),
        Inversion::Multigrid => {
            let levels = 250.0 + near * if outlook.repeats && case.mesh.map.is_none() { 22.0 } else { 80.0 };
            // GMRES keeps two vectors for each iteration.
            let vectors = (8.0 * outlook.step.largest_courant + 5.0 * outlook.step.diffusion).min(50.0);
            Need::new("multigrid", vertices * near, vertices * (levels + 8.0 * vectors * fields), Footprint::Iteration)
        }
        Inversion::Assembled => {
            let (schur, matrices) = (Extent::new(dim, 2.0 * vertices), vertices * (30.0 * far + 24.0 * fields * near));
            let (method, factors) =
                if schur.can_factorise() { ("cholesky", 0.25 * schur.factor_bytes()) } else { ("multigrid", 0.0) };
            Need::new(method, vertices * far, matrices + factors, Footprint::BlockFactors)
        }
    };
    if outlook.step.skew > COMMUTATOR_SKEW { Need { method: "commutator", ..need } } else { need }
}

/// Whether a field split will not pay for such steps.
fn is_large(case: &Case, kind: CellKind, step: StepSize, inversion: Inversion) -> bool {
    let mass = match &case.scheme {
        SchemeSpec::Afc(afc) => afc.mass,
        SchemeSpec::Galerkin { mass } => *mass,
        _ => Mass::Lumped,
    };
    let is_transform = matches!(inversion, Inversion::Fourier | Inversion::Layered);
    let sweeps = expected_sweeps(kind, mass, step, matches!(inversion, Inversion::Multigrid | Inversion::Layered));
    let large_skew = LARGE_SKEW[usize::from(inversion == Inversion::Multigrid)];
    sweeps.is_none_or(|sweeps| sweeps > MOST_SWEEPS[usize::from(is_transform)])
        || !is_transform && (step.skew > large_skew || step.courant > LARGE_COURANT)
}

pub fn size_estimate(case: &Case, size: Size, outlook: Outlook) -> SizeEstimate {
    let (dim, vertices, [near, _]) = (size.kind.dim(), size.vertices, row_entries(size.kind));
    let (fields, inversion) = ((dim + 1) as f64, inversion(case, size, outlook));
    let whole = Extent { compactness: outlook.compactness, ..Extent::new(dim, vertices * fields) };
    let ((lu_bytes, lu_fits), is_auto) = (outlook.lu(case, whole), case.solver.kind == SolverKind::Auto);
    let is_hopeless = case.time.is_steady() || outlook.step.skew > HOPELESS_COURANT;
    let is_large = is_hopeless || is_large(case, size.kind, outlook.step, inversion);
    let need = if is_auto && is_large && whole.suits_coupling() && (dim == 3 || case.time.is_steady()) {
        Need::new(COUPLED, 0.0, vertices * (1200.0 + 170.0 * near), Footprint::Iteration)
    } else if case.solver.kind == SolverKind::Direct || is_auto && (is_hopeless || is_large && lu_fits) {
        Need::new("lu", whole.unknowns * fields * near, 0.0, Footprint::Lu)
    } else {
        field_split(case, size, outlook, inversion)
    };
    let coefficients =
        if outlook.repeats { 0.0 } else { 1.2 * near * 8.0 * (4.5 + 4.0 * dim as f64 + (dim * dim) as f64) };
    need.beside(whole.unknowns, vertices * (430.0 * fields + 9.0 * near + coefficients), lu_bytes)
}
