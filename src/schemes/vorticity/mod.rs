//! The stabilised vorticity-streamfunction scheme of Burman, with its a posteriori error estimator.
//!
//! The vorticity is P1, and the velocity is a constant mean flow plus the curl of a P1 or P2 streamfunction. Equation
//! numbers are those of the paper; docs/vorticity.md gives the reference.

mod batches;
mod budget;
mod data;
mod domain;
mod edges;
mod estimator;
mod forms;
mod implicit;
mod monotone;
mod operator;
mod poisson;
mod projection;
mod scheme;
mod simd;
mod sliced;
mod space;
mod state;
mod survey;
mod transform;

pub use domain::check;

use super::{Needs, Restart, Scheme};
use crate::Result;
use crate::case::{Case, Vorticity};
use crate::mesh::{Mesh, Size};
use crate::petsc::Petsc;
use scheme::Burman;

/// Collective.
pub fn build<'a>(
    petsc: Petsc,
    case: &'a Case,
    spec: &'a Vorticity,
    mesh: &'a Mesh,
    restart: Option<Restart>,
) -> Result<Box<dyn Scheme + 'a>> {
    Ok(match spec.order {
        1 => Box::new(Burman::<false>::new(petsc, case, spec, mesh, restart)?),
        _ => Box::new(Burman::<true>::new(petsc, case, spec, mesh, restart)?),
    })
}

pub fn needs(case: &Case, spec: &Vorticity, size: Size) -> Needs {
    let nodes = size.vertices * (spec.order * spec.order) as f64;
    Needs { unknowns: size.vertices + nodes, matrix_entries: 13.0 * nodes, bytes: 1000.0 * nodes }
}
