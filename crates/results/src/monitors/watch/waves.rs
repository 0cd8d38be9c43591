//! Warns when the time steps damp internal waves.
//!
//! A wave that turns by the phase a in a step loses the share 1.5 a^4 of its energy: a third by BDF2, and the rest by the
//! extrapolated buoyancy. The theta method takes another (theta - 1/2) a^2. That adds up over many periods, and a finer mesh
//! does not show it.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::case::{Case, TimeMethod};
use crate::mesh::Mesh;
use crate::monitors::monitor::{Built, Flow, Monitor, Row, Saved};
use crate::physics::time_method;
use crate::schemes::ScalarField;

/// The share of the largest kinetic energy so far that the steps may take unnoticed.
const HARMLESS: f64 = 0.1;
/// Below this share of the buoyancy frequency times the domain's size, a speed is that of a fluid at rest.
const AT_REST: f64 = 1e-5;
const KEY: &str = "wave_watch";

/// Sums over the steps.
#[derive(Default, Serialize, Deserialize)]
struct Sums {
    /// The squared norms of the velocity and of its change. Their ratio is a^2.
    velocity: f64,
    change: f64,
    /// `change` weighted by (N dt)^2, which no wave's a^2 exceeds.
    fastest: f64,
    /// `change`, but at most what the fastest wave would give.
    bounded: f64,
    viscous: f64,
    largest_energy: f64,
    moving_steps: u64,
    has_warned: bool,
}

struct WaveWatch<'a> {
    mesh: &'a Mesh,
    size: f64,
    /// Theta less 1/2, or 0 under BDF.
    implicitness: f64,
    sums: Sums,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let has_waves = case.flow.is_buoyant && !case.time.is_steady();
    let implicitness = if time_method(case, mesh) == Some(TimeMethod::Theta) { case.time.theta - 0.5 } else { 0.0 };
    Ok(has_waves.then(|| Box::new(WaveWatch { mesh, size: mesh.size(), implicitness, sums: Sums::default() }) as _))
}

impl Monitor for WaveWatch<'_> {
    fn update(&mut self, flow: &mut Flow, _: &[f64], _: &mut Row) -> Result<()> {
        let (measures, sums) = (flow.scheme.measures(), &mut self.sums);
        let frequency = ScalarField::largest_buoyancy_frequency(flow.scheme.scalars());
        if flow.is_start || sums.has_warned || measures.max_speed <= AT_REST * frequency * self.size {
            return Ok(());
        }
        // A sudden start is no wave, whenever it comes.
        sums.moving_steps += 1;
        if sums.moving_steps <= 3 {
            return Ok(());
        }
        sums.velocity += 2.0 * measures.energy;
        sums.change += measures.change_square;
        sums.fastest += measures.change_square * (frequency * flow.dt).powi(2);
        sums.bounded += measures.change_square.min(2.0 * measures.energy * (frequency * flow.dt).powi(2));
        sums.viscous += measures.viscous_dissipation * flow.dt;
        sums.largest_energy = sums.largest_energy.max(measures.energy);
        // Half of a wave's energy is potential, so it has the mean of the velocity's squared norm in all.
        let loss = 1.5 * sums.fastest.min(sums.change * sums.change / sums.velocity) + self.implicitness * sums.bounded;
        sums.has_warned = loss > (HARMLESS * sums.largest_energy).max(0.5 * sums.viscous);
        if sums.has_warned {
            self.mesh.comm.warn(format!(
                "steps of {:.3e} have taken a tenth or more of the internal waves' energy by t = {:.3e}; shorter steps \
                 take far less, so lower time.dt, or set time.cfl well below 1",
                flow.dt, flow.time
            ));
        }
        Ok(())
    }

    fn save(&self, saved: &mut Saved) {
        saved.put(KEY, &self.sums);
    }

    fn resume(&mut self, saved: &Saved) {
        self.sums = saved.get(KEY).unwrap_or_default();
    }
}
