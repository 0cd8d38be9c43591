//! How strong the pressure stabilisation is in a step, from the scales of the flow so far.

use super::field::{Field, update};
use super::operator::Stabilization;
use super::projected::FlowScales;
use super::{EdgeScheme, relaxation};
use crate::Result;
use crate::case::{BoundaryKind, PressureStabilization};
use crate::mesh::vector::{norm, sub};

/// Under a force alone, an inviscid flow's speed starts this far below the typical one that the force gives.
const START_FROM_REST: f64 = 1.0 / (1 << 20) as f64;
/// U is at least this share of the speed of free fall. On a force with a curl, the stabilisation is not quite definite, and
/// feeds the shortest internal waves at a rate of tau times the squared buoyancy frequency.
const FREE_FALL_SHARE: f64 = 0.5;
/// A steady solve that has lowered U this often is taken to be jumping between two values.
const MOST_FALLS: u32 = 4;

/// What the strength follows. It never looks ahead, so that a run does not depend on where it ends.
#[derive(Default)]
pub struct Scales {
    /// The largest speed of the initial data and the boundaries at the start. With an automatic omega, it goes on to
    /// follow all that the boundaries and the force call for.
    pub data_speed: f64,
    /// For an automatic omega: the steepest change of the prescribed velocity along an edge so far.
    pub steepness: f64,
    pub projected: FlowScales,
    /// How often a steady solve has lowered U.
    pub falls: u32,
}

impl<const D: usize> EdgeScheme<'_, D> {
    /// Whether some boundary can have a layer that the mesh does not resolve.
    fn has_layers(&self) -> bool {
        self.data.problem.conditions().any(|condition| condition.kind == BoundaryKind::Wall || condition.kind.is_open())
    }

    /// Takes note of data that were evaluated for a step to the time `t`. Collective.
    pub(super) fn follow_data(&mut self, t: f64) -> Result<()> {
        let (nu, scales) = (self.data.nu, &mut self.scales);
        match self.settings.pressure_stabilization {
            PressureStabilization::BeckerHansbo { omega: Some(_) } => (),
            PressureStabilization::BeckerHansbo { omega: None } => {
                scales.data_speed = scales.data_speed.max(self.data.problem.speed(t)?);
                self.measure_steepness();
            }
            PressureStabilization::Projected => {
                scales.projected.follow_viscosity(nu);
                if scales.projected.speed == 0.0 {
                    scales.data_speed = scales.data_speed.max(self.data.boundary.top_speed());
                    scales.projected.speed = match scales.data_speed {
                        speed if speed > 0.0 && (self.case.flow.advection || nu == 0.0) => speed,
                        _ if nu > 0.0 => nu / self.mesh.h,
                        _ => START_FROM_REST * self.data.problem.speed(t)?,
                    };
                }
            }
        }
        Ok(())
    }

    /// The stabilisation of a step of `dt`, or of a steady iteration. Collective.
    pub(super) fn stabilization(&mut self, dt: f64) -> Stabilization {
        match self.settings.pressure_stabilization {
            PressureStabilization::BeckerHansbo { omega: Some(omega) } => {
                Stabilization::BeckerHansbo { omega: [1.0 / omega, 0.0], narrow: false }
            }
            // Along the long edges of a channel's cells, the stabilisation would carry much of the flow.
            PressureStabilization::BeckerHansbo { omega: None } => Stabilization::BeckerHansbo {
                omega: self.automatic_omega(),
                narrow: !self.mesh.labels.patches.is_empty(),
            },
            PressureStabilization::Projected => {
                self.follow_flow();
                let mean_tau = self.system.operator.set_flow_scales(self.mesh, self.scales.projected);
                let is_third_order = self.older.is_some();
                let share =
                    if self.case.time.is_steady() { 1.0 } else { relaxation::share(mean_tau, dt, is_third_order) };
                Stabilization::Projected { mean_tau, share }
            }
        }
    }

    /// U of tau is the flow's own top speed so far, since the data tell neither what a nozzle makes of an inflow nor how
    /// much of a force the pressure takes up. A steady solve forgets the speeds of its earlier iterates.
    fn follow_flow(&mut self) {
        let free_fall = self.data.buoyancy.as_ref().map_or(0.0, |buoyancy| (buoyancy.spread * self.mesh.size()).sqrt());
        let scales = &mut self.scales.projected;
        let own_speed = if self.case.flow.advection { self.measures.max_speed } else { 0.0 };
        let speed = own_speed.max(FREE_FALL_SHARE * free_fall);
        let before = *scales;
        if let Some(given) = self.settings.reference_speed {
            scales.speed = given;
        } else if speed > 0.0 {
            // Buoyancy from a source can start a flow that no data foretell.
            scales.speed = if scales.speed > 0.0 { scales.speed } else { speed };
            scales.raise_speed(speed);
            if self.case.time.is_steady() {
                // Without hysteresis, the last U does not depend on the path. Only a U that keeps jumping needs some.
                let margin = if self.scales.falls < MOST_FALLS { std::f64::consts::SQRT_2 } else { 2.0 };
                self.scales.falls += u32::from(scales.lower_speed(speed.max(self.data.nu / self.mesh.h), margin));
            }
        }
        if *scales != before {
            self.anderson.restart();
        }
    }

    /// omega = 0.5 / (nu + U l), where l is the shortest length that the boundaries force on the flow.
    ///
    /// Beside walls and open boundaries that is the edge's length, since their layers and corners excite checkerboards.
    /// Otherwise it is the distance over which the prescribed velocity changes by U, or the size of the domain.
    fn automatic_omega(&self) -> [f64; 2] {
        let (nu, speed) = (self.data.nu, self.settings.reference_speed.unwrap_or(self.scales.data_speed));
        // Nothing moves yet, so any value will do.
        let speed = if speed == 0.0 && nu == 0.0 { 1.0 } else { speed };
        if self.has_layers() {
            [2.0 * nu, 2.0 * speed]
        } else {
            [2.0 * (nu + speed * self.mesh.size().min(speed / self.scales.steepness)), 0.0]
        }
    }

    fn measure_steepness(&mut self) {
        if self.has_layers() || self.mesh.labels.patches.is_empty() {
            return;
        }
        let (operator, boundary) = (&mut self.system.operator, &self.data.boundary);
        let fixed = || boundary.nodes.iter().zip(&boundary.dirichlet).filter(|(_, given)| given.table.is_some());
        // The state of the next step is free until that step begins.
        let prescribed: &mut Field = &mut self.next;
        prescribed.owned.fill(f64::NAN);
        for (node, given) in fixed() {
            update::<D>(&mut prescribed.owned, operator.stencil.owned, node.vertex, |_| given.value);
        }
        prescribed.update_ghosts(&mut operator.halo);
        let mut steepness = self.scales.steepness;
        for (node, given) in fixed() {
            let (rows, lane, pairs) = operator.stencil.row(node.vertex);
            for (entry, other) in pairs.skip(1) {
                let length = rows.offset()[entry].iter().map(|x| x.0[lane].powi(2)).sum::<f64>().sqrt();
                // `max` passes over NaN.
                steepness = steepness.max(norm(sub(prescribed.vector::<D>(other), given.value)) / length);
            }
        }
        [self.scales.steepness] = self.mesh.comm.max([steepness]);
    }
}
