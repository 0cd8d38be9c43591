//! Warns of waves of a few cells that a shear has fed.
//!
//! Gauss's rule and a lumped mass slow such waves, so they find layers that move with them where the true flow has none. At a
//! cell Reynolds number of several hundred they can grow, and a laminar flow then seems to turn turbulent.

use super::EdgeScheme;
use super::coefficients::Integration;
use crate::case::Mass;
use crate::simd::{inner, vectors};

/// The consistent over the lumped norm of a step's change: 1 for a smooth one, and 2/3 for a wave of four quads.
const SHORT: f64 = 0.6;
/// Until the flow has crossed this many cells, such waves may be noise that the initial field brought.
const SETTLING_CELLS: f64 = 30.0;

impl<const D: usize> EdgeScheme<'_, D> {
    /// Looks at the last step, which ended at `time`. Collective.
    pub(super) fn watch_short_waves(&mut self, time: f64) {
        let (dt, dissipation) = (self.history.dt, self.measures.viscous_dissipation);
        let can_feed =
            self.data.problem.has_friction() && self.system.operator.stencil.integration != Integration::Nodal;
        if !can_feed || dt == 0.0 || dissipation <= 0.0 || time * self.measures.max_speed < SETTLING_CELLS * self.mesh.h
        {
            return;
        }
        let velocities = D * self.mesh.vertices.owned();
        let (change, momentum) = (&mut self.residual[..velocities], &mut self.correction[..velocities]);
        let states = [&self.current.state, &self.previous].map(|state| &state.owned[..velocities]);
        vectors::update(change, states, |_, [now, before]| now - before);
        let [consistent, lumped] = self.mesh.comm.sum([Mass::Consistent, Mass::Lumped].map(|mass| {
            self.system.operator.apply_mass(mass, change, momentum);
            inner(change, momentum)
        }));
        // The waves count once their acceleration times the flow's speed outweighs the viscous dissipation.
        let power = (2.0 * self.measures.energy * lumped).sqrt() / dt;
        if consistent < SHORT * lumped && power > dissipation {
            self.mesh.comm.warn(
                "what changes in the flow is mostly waves of under four cells, which the mesh cannot resolve and `afc` can \
                 feed from a shear, so the drag may be too high; refine the mesh until they are gone, or use the `hybrid` scheme",
            );
        }
    }
}
