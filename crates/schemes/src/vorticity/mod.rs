//! The stabilised vorticity-streamfunction scheme of Burman, with its a posteriori error estimator.
//!
//! The vorticity is P1, and the velocity is a constant mean flow plus the curl of a P1 or P2 streamfunction. Equation
//! numbers are those of the paper; docs/vorticity.md gives the reference.
//!
//! With a force added, the transport equation (3.3) is m(dw/dt, v) + a(u; w, v) + s(u; w, v) = (curl f, v):
//!
//! | Term | Where |
//! |---|---|
//! | Inertia | `operator::inertia_entry`; the monotone methods use `operator::Operator::lumped` |
//! | Convection | `forms::Shape::convection` |
//! | Viscous term, with Nitsche's penalty on walls | `operator::viscous_entry` |
//! | Streamline stabilisation (6.2) | `Block::streamline` in `forms.rs`, applied by `forms::Streamline::apply` |
//! | Artificial viscosity (6.6) | `forms::Shape::artificial_viscosity` |
//! | Crosswind penalty (6.7) | `operator::crosswind_penalty` |
//! | Upwinding by the linear viscosity (7.1) | `monotone::edge_transport` |
//! | Shock capturing (7.4), (7.5) | `monotone::shock_capturing_fluxes` |
//! | Pressure gradient | None: the curl removes it |
//! | Force | `curl_load` in `data.rs` |
//! | Buoyancy | `data::nodal_curl_load` |
//!
//! `VorticityScheme::transport_vorticity` takes a step, in which `implicit::Equation::multiply` or
//! `monotone::Monotone::euler` sums the terms. `poisson::Poisson::solve` then gives the streamfunction (3.4).

mod batches;
mod budget;
mod data;
mod domain;
mod edges;
mod estimator;
mod forms;
mod implicit;
mod monotone;
mod norms;
mod operator;
mod poisson;
mod projection;
mod scheme;
mod space;
mod state;
mod transform;

pub use domain::check;

use super::{Restart, Scheme, SizeEstimate};
use crate::Result;
use crate::case::{Case, MeshSource, Pattern, SolverKind, Vorticity};
use crate::linear::{Extent, Footprint};
use crate::mesh::{Mesh, Size};
use crate::petsc::Petsc;
use poisson::Poisson;
use scheme::VorticityScheme;

/// A matrix with its multigrid levels and Krylov vectors, for each of its entries.
const MULTIGRID_BYTES: f64 = 70.0;

/// Collective.
pub fn build<'a>(
    petsc: Petsc,
    case: &'a Case,
    spec: &'a Vorticity,
    mesh: &'a Mesh,
    restart: Option<Restart>,
) -> Result<Box<dyn Scheme + 'a>> {
    Ok(match spec.order {
        1 => Box::new(VorticityScheme::<false>::new(petsc, case, spec, mesh, restart)?),
        _ => Box::new(VorticityScheme::<true>::new(petsc, case, spec, mesh, restart)?),
    })
}

/// The bytes for each vertex are fitted to measured peaks. Not collective.
pub fn size_estimate(case: &Case, spec: &Vorticity, size: Size) -> SizeEstimate {
    let pattern = if let MeshSource::Box(shape) = &case.mesh.source { shape.pattern } else { Pattern::Delaunay };
    let on_grid = pattern != Pattern::Delaunay && case.mesh.map.is_none();
    let (quadratic, nodes) = (spec.order == 2, size.vertices * (spec.order * spec.order) as f64);
    let scheme = match pattern {
        Pattern::Uniform => [850.0, 3000.0],
        Pattern::UnionJack => [1250.0, 3400.0],
        Pattern::Delaunay => [2400.0, 6200.0],
    }[spec.order - 1];
    let row = if quadratic { 11.5 } else { 7.0 };
    let poisson = if on_grid && Poisson::transforms(spec.order, &case.solver) {
        0.0
    } else if Poisson::factorises(nodes, &case.solver) {
        0.25 * Extent::new(2, nodes).factor_bytes() + 24.0 * row * nodes
    } else {
        MULTIGRID_BYTES * row * nodes
    };
    let transport = match case.solver.kind {
        SolverKind::Direct if !domain::is_monotone(spec) => Extent::new(2, 2.0 * size.vertices).factor_bytes(),
        _ => 0.0,
    };
    // The filtered error takes one P2 solve at the end.
    let filtered =
        if case.exact.vorticity.is_some() || case.exact.velocity.is_some() { 46.0 * size.vertices } else { 0.0 };
    SizeEstimate {
        method: if transport > 0.0 { "lu" } else { "iterative" },
        footprint: Footprint::Iteration,
        lu_bytes: 0.0,
        unknowns: size.vertices + nodes,
        matrix_entries: (13.0 * size.vertices).max(row * nodes).max(filtered),
        bytes: scheme * size.vertices + poisson + transport + MULTIGRID_BYTES * filtered,
    }
}
