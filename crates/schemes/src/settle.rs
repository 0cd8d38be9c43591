//! Makes a velocity that was moved from another mesh fit the scheme.
//!
//! The first step would remove its divergence by a pressure of the size 1 / dt, a spike in the forces. So four short
//! steps of backward Euler are taken beforehand, and the last three are extrapolated back to t = 0. That state meets the
//! scheme's own continuity equation and boundary values, has a pressure, and has moved only by the cube of those steps.

use super::{Restart, Scheme};
use crate::Result;
use crate::case::{At, Case, TimeMode};
use crate::mesh::Mesh;
use crate::physics::{History, ProblemData, Step};

/// The parabola through the states after steps 2, 3 and 4, at step 0.
const WEIGHTS: [f64; 3] = [6.0, -8.0, 3.0];
/// Over the element's order. A longer step damps more of the other mesh's kinks, and moves the flow further.
const COURANT: f64 = 0.4;

/// A step that resolves convection and diffusion on the scale of the mesh, and any change of the data. Collective.
fn short_step(scheme: &dyn Scheme, case: &Case, mesh: &Mesh) -> Result<f64> {
    let (geometry, data) = (&mesh.geometry, ProblemData::new(case, mesh)?);
    let [smallest] =
        mesh.comm.min([(0..geometry.owned_cells).map(|cell| geometry.diameter(cell)).fold(f64::MAX, f64::min)]);
    let order = scheme.traits().order as f64;
    let spacing = smallest / (order * order);
    let crossing_rate = scheme.measures().crossing_rate.max(data.speed(0.0)? / mesh.h);
    let mut dt = 1.0 / (crossing_rate * order / COURANT + case.flow.viscosity_at(0.0)? / (spacing * spacing));
    if data.depends_on_time() {
        if let TimeMode::Fixed { dt: given, .. } | TimeMode::Adaptive { max_dt: Some(given), .. } = &case.time.mode {
            dt = dt.min(0.25 * given.eval(&At { h: mesh.h, ..case.at_time(0.0)? })?);
        }
        dt = case.time.end().filter(|&end| end > 0.0).map_or(dt, |end| dt.min(0.25 * end));
    }
    Ok(dt)
}

/// The state for a new scheme to go on from, if the case needs one. It uses the scheme's present state up. Collective.
pub fn settle(scheme: &mut dyn Scheme, case: &Case, mesh: &Mesh) -> Result<Option<Restart>> {
    // A steady solve has no inertia, and its first iterate is solenoidal.
    let Some(run) = case.flow.initial_from.as_ref().filter(|_| !case.time.is_steady()) else { return Ok(None) };
    let dt = short_step(scheme, case, mesh)?;
    if !dt.is_finite() {
        return Ok(None);
    }
    let step = |number: usize| Step::backward_euler(number as f64 * dt, dt);
    (0..2).try_for_each(|number| scheme.advance(step(number)).map(drop))?;
    let mut state = scheme.save();
    state.arrays.iter_mut().flat_map(|array| &mut array.values).for_each(|value| *value *= WEIGHTS[0]);
    for (number, weight) in (2..).zip(&WEIGHTS[1..]) {
        scheme.advance(step(number))?;
        for (sum, array) in state.arrays.iter_mut().zip(scheme.save().arrays) {
            sum.values.iter_mut().zip(array.values).for_each(|(sum, value)| *sum += weight * value);
        }
    }
    // The run begins without a past.
    let columns = &scheme.measures().extra;
    state.scalars.retain(|name, _| !name.starts_with("bulk_") && columns.iter().all(|(column, _)| column != name));
    History::START.save(&mut state.scalars);
    Ok(Some(Restart { step: 1 + WEIGHTS.len() as u64, time: 0.0, state, origin: run.place.clone() }))
}
