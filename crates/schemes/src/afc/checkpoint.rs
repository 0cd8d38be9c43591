//! What the scheme remembers between steps. The names are part of the checkpoint format.

use super::EdgeScheme;
use super::coefficients::Integration;
use super::projected::FlowScales;
use super::solution::at_vertices;
use super::stabilization::Scales;
use crate::Result;
use crate::case::PressureStabilization;
use crate::mesh::vector::norm;
use crate::sorting::to_map;
use crate::{Location, Restart, State};

impl<const D: usize> EdgeScheme<'_, D> {
    pub(super) fn state(&self) -> State {
        let scalars = [
            ("speed", self.scales.data_speed),
            ("steepness", self.scales.steepness),
            ("tau_speed", self.scales.projected.speed),
            ("tau_viscosity", self.scales.projected.viscosity),
            ("tau_falls", self.scales.falls.into()),
            ("pressure_level", self.current.pressure_level),
            ("weak_bv", self.weak_bv),
            ("nodal_integration", f64::from(self.system.operator.stencil.integration == Integration::Nodal)),
        ];
        let mut arrays = vec![
            at_vertices("state", D + 1, self.current.state.interleaved()),
            at_vertices("previous_state", D + 1, self.previous.interleaved()),
            at_vertices("dissipation", 1, self.dissipation.clone()),
        ];
        arrays.extend(self.relaxation.iter().map(|r| at_vertices("relaxation", r.width(), r.save())));
        arrays.extend(self.older.iter().map(|older| at_vertices("older_state", D + 1, older.interleaved())));
        let relaxed = self.data.buoyancy.iter().flat_map(|buoyancy| &buoyancy.relaxed).enumerate();
        arrays.extend(relaxed.map(|(k, level)| at_vertices(&format!("relaxed_buoyancy_{k}"), D, level.interleaved())));
        if !self.mesh.labels.patches.is_empty() {
            let mut reactions = vec![0.0; D * self.mesh.vertices.owned()];
            self.data
                .boundary
                .nodes
                .iter()
                .for_each(|node| reactions[node.vertex * D..][..D].copy_from_slice(&node.reaction[..D]));
            arrays.push(at_vertices("reaction", D, reactions));
        }
        let mut scalars = to_map(scalars.iter().chain(&self.measures.extra).map(|&(name, value)| (name.into(), value)));
        self.history.save(&mut scalars);
        let mut state = State { scalars, arrays };
        self.bulk.iter().for_each(|bulk| bulk.save(&mut state, Location::Vertices, self.mesh.vertices.owned()));
        state
    }

    /// Collective.
    pub(super) fn resume(&mut self, restart: &Restart) -> Result<()> {
        let operator = &mut self.system.operator;
        self.current.state.set_interleaved(restart.array("state", D + 1)?, &mut operator.halo);
        self.previous.set_interleaved(restart.array("previous_state", D + 1)?, &mut operator.halo);
        self.history = restart.history(self.case)?;
        match (&mut self.older, restart.array("older_state", D + 1)) {
            (Some(older), Ok(saved)) => older.set_interleaved(saved, &mut operator.halo),
            _ => self.history.earlier_dt = 0.0,
        }
        for (k, level) in self.data.buoyancy.iter_mut().flat_map(|buoyancy| &mut buoyancy.relaxed).enumerate() {
            if let Ok(saved) = restart.array(&format!("relaxed_buoyancy_{k}"), D) {
                level.set_interleaved(saved, &mut operator.halo);
            }
        }
        self.weak_bv = restart.scalar("weak_bv").unwrap_or(0.0);
        // Checkpoints of the first release lack these, and those of other settings may lack the relaxation.
        let optional = |name: &str| restart.scalar(name).unwrap_or(0.0);
        self.current.pressure_level = optional("pressure_level");
        self.scales = Scales {
            data_speed: restart.scalar("speed")?,
            steepness: restart.scalar("steepness")?,
            projected: FlowScales { speed: optional("tau_speed"), viscosity: optional("tau_viscosity") },
            falls: optional("tau_falls") as u32,
        };
        if self.settings.pressure_stabilization == PressureStabilization::Projected
            && self.scales.projected.speed == 0.0
        {
            // The run had another stabilisation, whose speed counted what the data could drive and not the flow's own.
            let speeds = (0..self.mesh.vertices.owned()).map(|vertex| norm(self.current.state.vector::<D>(vertex)));
            [self.scales.data_speed] = self.mesh.comm.max([speeds.fold(0.0, f64::max)]);
        }
        let saved = restart.state.arrays.iter().find(|array| array.name == "relaxation");
        if let (Some(relaxation), Some(saved)) = (&mut self.relaxation, saved) {
            relaxation.resume(&saved.values, saved.width);
        }
        let time = if self.case.time.is_steady() { 0.0 } else { restart.time };
        let middle = time - self.history.pressure_lag() * self.history.dt;
        self.evaluate_data(middle, time)?;
        if let Some(bulk) = &mut self.bulk {
            bulk.resume(restart, |_| ());
            let force = bulk.force;
            self.set_bulk_force(force);
        }
        self.measure_at_rest(restart.time);
        if let (Some(relaxation), None) = (&mut self.relaxation, saved) {
            relaxation.start_from(&self.current.state.owned[D * self.mesh.vertices.owned()..]);
        }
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
