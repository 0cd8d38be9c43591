//! What the scheme remembers between steps. The names are part of the checkpoint format.

use super::EdgeScheme;
use super::solution::at_vertices;
use crate::Result;
use crate::schemes::{Restart, State};

impl<const D: usize> EdgeScheme<'_, D> {
    pub(super) fn state(&self) -> State {
        let scalars = [
            ("previous_dt", self.previous_dt),
            ("speed", self.data.speed),
            ("steepness", self.data.steepness),
            ("weak_bv", self.weak_bv),
        ];
        let mut arrays = vec![
            at_vertices("state", D + 1, self.current.state.interleaved()),
            at_vertices("previous_state", D + 1, self.previous.interleaved()),
            at_vertices("dissipation", 1, self.dissipation.clone()),
        ];
        if !self.mesh.labels.patches.is_empty() {
            let mut reactions = vec![0.0; D * self.mesh.vertices.owned()];
            self.data
                .boundary
                .nodes
                .iter()
                .for_each(|node| reactions[node.vertex * D..][..D].copy_from_slice(&node.reaction[..D]));
            arrays.push(at_vertices("reaction", D, reactions));
        }
        State {
            scalars: scalars.iter().chain(&self.measures.extra).map(|&(name, value)| (name.into(), value)).collect(),
            arrays,
        }
    }

    /// Collective.
    pub(super) fn resume(&mut self, restart: &Restart) -> Result<()> {
        let operator = &mut self.system.operator;
        self.current.state.set_interleaved(restart.array("state", D + 1)?, &mut operator.halo);
        self.previous.set_interleaved(restart.array("previous_state", D + 1)?, &mut operator.halo);
        (self.previous_dt, self.data.speed) = (restart.scalar("previous_dt")?, restart.scalar("speed")?);
        self.data.evaluate(
            operator,
            self.settings.mass,
            [if self.case.time.is_steady() { 0.0 } else { restart.time }; 2],
        )?;
        self.weak_bv = restart.scalar("weak_bv")?;
        self.data.steepness = self.data.steepness.max(restart.scalar("steepness")?);
        self.measure_at_rest(restart.time);
        for (name, value) in &mut self.measures.extra {
            *value = restart.state.scalars.get(*name).copied().unwrap_or(*value);
        }
        self.dissipation.copy_from_slice(restart.array("dissipation", 1)?);
        if !self.mesh.labels.patches.is_empty() {
            let reactions = restart.array("reaction", D)?;
            self.data
                .boundary
                .nodes
                .iter_mut()
                .for_each(|node| node.reaction[..D].copy_from_slice(&reactions[node.vertex * D..][..D]));
        }
        Ok(())
    }
}
