//! What is known of a run before its scheme is built, and what the schemes predict from that.

use crate::case::{BoxSpec, Case, MeshSource, Pattern, SchemeSpec, SolverKind};
use crate::linear::{Extent, Footprint, Strategy};
use crate::mumps;
use crate::petsc::Petsc;

/// What a scheme will need on a mesh of a given size, known before the mesh is built.
#[derive(Clone, Copy, Debug, Default)]
pub struct SizeEstimate {
    /// The linear solver that the run should settle on, as its summary names it.
    pub method: &'static str,
    pub footprint: Footprint,
    pub unknowns: f64,
    /// The entries of its largest PETSc matrix.
    pub matrix_entries: f64,
    /// Over all ranks, without ghosts, the mesh and the fixed share of each process.
    pub bytes: f64,
    /// Those of sparse LU come on top, and have no ghosts.
    pub lu_bytes: f64,
}

/// What one linear solver needs.
#[derive(Clone, Copy)]
pub(crate) struct Need {
    pub method: &'static str,
    pub matrix_entries: f64,
    /// Without those of sparse LU.
    pub bytes: f64,
    pub footprint: Footprint,
}

impl Need {
    pub(crate) fn new(method: &'static str, matrix_entries: f64, bytes: f64, footprint: Footprint) -> Self {
        Self { method, matrix_entries, bytes, footprint }
    }

    /// The size of a scheme that takes `bytes` of its own.
    pub(crate) fn beside(self, unknowns: f64, bytes: f64, lu_bytes: f64) -> SizeEstimate {
        let Self { method, matrix_entries, footprint, .. } = self;
        let lu_bytes = if footprint == Footprint::Lu { lu_bytes } else { 0.0 };
        SizeEstimate { method, footprint, unknowns, matrix_entries, bytes: bytes + self.bytes, lu_bytes }
    }
}

/// How large a run's steps are for its cells.
#[derive(Clone, Copy, Debug, Default)]
pub struct StepSize {
    /// The root mean square of speed times dt over a cell's length along the flow.
    pub courant: f64,
    /// The largest speed times dt over a cell's least height.
    pub largest_courant: f64,
    /// The mean and the largest viscosity times dt over the square of that height.
    pub diffusion: f64,
    pub largest_diffusion: f64,
    /// The root mean square and the largest of what convection adds to a row of a linear element, over its diagonal.
    pub skew: f64,
    pub largest_skew: f64,
}

/// What decides the solver, beside the size.
#[derive(Clone, Copy, Debug)]
pub struct Outlook {
    pub step: StepSize,
    /// See `linear::compactness`.
    pub compactness: f64,
    /// Whether the mesh is a box that is the same along all axes but one.
    pub is_layered: bool,
    /// Whether the mesh is a box whose cells repeat along some axis.
    pub repeats: bool,
    /// The bytes that the job may use.
    pub memory: f64,
    pub boundary_facets: f64,
    /// The cells that are curved, or share their vector lanes with one that is.
    pub curved_cells: f64,
}

impl Outlook {
    /// The cheapest that a case may turn out, before its mesh is built.
    pub fn at_best(case: &Case) -> Self {
        let shape = if let MeshSource::Box(shape) = &case.mesh.source { Some(shape) } else { None };
        let walled =
            |shape: &BoxSpec| case.mesh.periodic[..shape.cell.dim()].iter().filter(|&&periodic| !periodic).count();
        Self {
            step: StepSize::default(),
            compactness: if shape.is_some() { 1.0 } else { 0.0 },
            is_layered: shape.is_some_and(|shape| shape.pattern == Pattern::Uniform && walled(shape) <= 1),
            repeats: shape.is_some_and(|shape| shape.pattern != Pattern::Delaunay),
            memory: 0.0,
            boundary_facets: 0.0,
            curved_cells: 0.0,
        }
    }

    /// The bytes of the direct solver, and whether they fit the memory.
    pub(crate) fn lu(self, case: &Case, extent: Extent) -> (f64, bool) {
        let prefers_single = extent.suits_single(self.step.largest_courant) && !prefers_double(case);
        let has_single = case.solver.kind == SolverKind::Auto && mumps::version().is_some();
        let is_single = has_single && (prefers_single || !extent.lu_fits(false, self.memory));
        (extent.lu_bytes(is_single), extent.lu_fits(is_single, self.memory))
    }
}

/// The solver of a flow whose memory was predicted as `expected`. Collective.
pub(crate) fn strategy(petsc: Petsc, case: &Case, extent: Extent, planes: usize, expected: Footprint) -> Strategy {
    let mut strategy = Strategy::new(petsc, &case.solver, extent, planes);
    strategy.expect(expected);
    if prefers_double(case) {
        strategy.prefer_double();
    }
    strategy
}

/// Whether LU is better in double precision. Without advection one factorisation serves all steps. A steady `hybrid` flow
/// takes few solves, and at high order its error can be below the tolerance.
fn prefers_double(case: &Case) -> bool {
    if case.time.is_steady() { matches!(case.scheme, SchemeSpec::Hybrid(_)) } else { !case.flow.advection }
}
