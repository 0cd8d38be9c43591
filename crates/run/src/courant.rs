//! The Courant number that a run will start with, which decides its solver.

use super::Schedule;
use crate::Result;
use crate::case::{Case, eval_vector};
use crate::fem::CellMap;
use crate::mesh::Mesh;
use crate::mesh::vector::norm;
use crate::physics::ProblemData;

/// The cells of each rank that are sampled.
const SAMPLES: usize = 5000;
/// The typical speed of a flow, as a share of its top speed.
const TYPICAL: f64 = 0.4;

/// The root mean square of speed times dt over the cells' size. A flow at rest counts as its boundaries will move it, but
/// for half, since the guess may refuse a job. Collective.
pub fn typical_courant(case: &Case, mesh: &Mesh, schedule: Schedule) -> Result<f64> {
    let dt = match schedule {
        Schedule::Fixed { dt, end } if case.flow.advection => dt.min(end),
        Schedule::Adaptive { cfl, .. } if case.flow.advection => return Ok(TYPICAL * cfl),
        _ => return Ok(0.0),
    };
    let (geometry, instant) = (&mesh.geometry, case.at_time(0.0)?);
    let driven = if case.flow.initial.is_none() {
        TYPICAL * 0.5 * ProblemData::new(case, mesh)?.driving(0.0)?.velocity
    } else {
        0.0
    };
    let squares = (0..geometry.owned_cells).step_by((geometry.owned_cells / SAMPLES) | 1).map(|cell| {
        let map = CellMap::new(geometry, cell);
        let point = map.at(std::array::from_fn(|k| if k < mesh.dim { 0.25 } else { 0.0 }));
        // A fault in the field is reported where the scheme evaluates it.
        let speed = map.evaluate(&point, instant, |at| eval_vector(case.flow.initial.as_ref(), at)).map_or(0.0, norm);
        ((speed + driven) * dt / point.volume.powf(1.0 / mesh.dim as f64)).powi(2)
    });
    let [sum, count] = mesh.comm.sum(squares.fold([0.0; 2], |[sum, count], square| [sum + square, count + 1.0]));
    Ok((sum / count).sqrt())
}
