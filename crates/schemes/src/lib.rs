//! The discretisations, behind the one trait [`Scheme`].
//!
//! This crate is a part of `keelflow`, and its API may change in any release.

mod afc;
mod budget;
mod bulk_force;
mod edges;
mod hybrid;
mod interface;
mod mass_flux;
mod outlook;
mod scalars;
mod settle;
mod vorticity;

pub use budget::Budget;
pub use interface::*;
pub use mass_flux::MassFlux;
pub use outlook::{Outlook, SizeEstimate, StepSize};
pub use scalars::ScalarField;

use keelflow_core::{Error, Result, case, fem, linear, mesh, mumps, parallel, petsc, physics, simd, sorting};

use crate::case::{Case, SchemeSpec};
use crate::linear::Footprint;
use crate::mesh::{Mesh, Size};
use crate::petsc::Petsc;
use crate::physics::{BulkVelocity, ProblemData};

/// The unknowns that the scheme will have on a mesh. Collective.
pub fn count_unknowns(case: &Case, mesh: &Mesh) -> f64 {
    let vertices = mesh.vertices.total();
    (match &case.scheme {
        SchemeSpec::Afc(_) | SchemeSpec::Galerkin { .. } => vertices * (mesh.dim as u64 + 1),
        SchemeSpec::Hybrid(spec) => hybrid::count_unknowns(spec, mesh),
        SchemeSpec::Vorticity(spec) => {
            let [outer] = mesh.comm.sum([mesh.geometry.boundary_facets(mesh.geometry.owned_cells).count() as u64]);
            2 * vertices + (spec.order as u64 - 1) * (3 * mesh.total_cells + outer) / 2
        }
    }) as f64
}

/// The layers of cells that a scheme needs around a rank's own vertices.
pub fn ghost_layers(scheme: &SchemeSpec) -> usize {
    match scheme {
        SchemeSpec::Afc(_) | SchemeSpec::Galerkin { .. } | SchemeSpec::Hybrid(_) => 1,
        SchemeSpec::Vorticity(_) => 2,
    }
}

/// Estimates the size of a case's scheme. Not collective.
pub fn size_estimate(case: &Case, size: Size, outlook: Outlook) -> SizeEstimate {
    let flow = match &case.scheme {
        SchemeSpec::Vorticity(spec) => vorticity::size_estimate(case, spec, size),
        SchemeSpec::Hybrid(spec) => hybrid::size_estimate(case, spec, size, outlook),
        SchemeSpec::Afc(_) | SchemeSpec::Galerkin { .. } => afc::size_estimate(case, size, outlook),
    };
    SizeEstimate { bytes: flow.bytes + scalars::bytes(case, size), ..flow }
}

/// Refuses a case that its scheme cannot run on this mesh, without building the scheme. Collective.
pub fn check(case: &Case, mesh: &Mesh) -> Result<()> {
    match &case.scheme {
        SchemeSpec::Afc(_) | SchemeSpec::Galerkin { .. } => afc::check(case, mesh)?,
        SchemeSpec::Hybrid(spec) => hybrid::check(case, spec, mesh)?,
        SchemeSpec::Vorticity(spec) => vorticity::check(case, spec, mesh)?,
    }
    let data = ProblemData::new(case, mesh)?;
    if let Some(bulk) = BulkVelocity::new(case, mesh) {
        bulk.at(0.0)?;
        if case.time.is_steady() && !data.has_friction() {
            return Err(Error::input(
                bulk.place,
                "a steady solve needs a wall for the force to push against; run in time",
            ));
        }
    }
    // A table that ends too early must not wait for the end of a long run.
    if let Some(end) = case.time.end().filter(|_| case.has_tables()) {
        [0.0, end].into_iter().try_for_each(|time| data.driving(time).map(drop))?;
    }
    data.check_balance(0.0)?;
    scalars::check(case, &data)
}

/// Sets a checked case's scheme up, at its initial state or at a checkpoint. Its solver holds to the `expected` memory
/// where it can. Collective.
pub fn build<'a>(
    petsc: Petsc,
    case: &'a Case,
    mesh: &'a Mesh,
    mut restart: Option<Restart>,
    expected: Footprint,
) -> Result<Box<dyn Scheme + 'a>> {
    restart.iter().try_for_each(|restart| scalars::check_restart(case, restart))?;
    let of_scalars = restart.as_mut().map(scalars::split_off);
    let flow = match &case.scheme {
        SchemeSpec::Afc(settings) => afc::build(petsc, case, mesh, settings.clone(), restart, expected)?,
        SchemeSpec::Galerkin { mass } => afc::build(petsc, case, mesh, afc::galerkin(*mass), restart, expected)?,
        SchemeSpec::Vorticity(spec) => vorticity::build(petsc, case, spec, mesh, restart)?,
        SchemeSpec::Hybrid(spec) => Box::new(hybrid::HybridScheme::new(petsc, case, spec, mesh, restart, expected)?),
    };
    if case.scalars.is_empty() {
        return Ok(flow);
    }
    Ok(Box::new(scalars::WithScalars::new(petsc, case, mesh, flow, of_scalars)?))
}
