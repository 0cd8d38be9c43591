//! Warns of a fast flow that a given stress drives in through unstructured cells, under `afc`.
//!
//! Only viscosity decides the profile at such an inlet, so the convection's error there counts with the Reynolds number. It
//! vanishes for a parallel flow on cells in rows along it.

use crate::Result;
use crate::case::{BoundaryKind, Case, SchemeSpec};
use crate::fem::{CellMap, Rules};
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, cross, dot, norm, sub};
use crate::monitors::monitor::{Built, Flow, Monitor};
use crate::monitors::walls::owned_facets;
use crate::output::Summary;
use crate::physics::ProblemData;

/// Up to this cell Reynolds number, channels and pipes have their flow rate within about 2%.
const HARMLESS: f64 = 15.0;
/// The error falls in proportion once the square of the inlet's speed is below this many times the driving stress, as in a
/// long duct or ahead of a nozzle.
const INERTIAL: f64 = 4.0;
/// The sine of the angle between an edge and the normal, up to which a cell lies in a row.
const ALIGNED: f64 = 0.02;

struct PressureInletWatch<'a> {
    mesh: &'a Mesh,
    data: ProblemData<'a>,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let data = ProblemData::new(case, mesh)?;
    if !matches!(case.scheme, SchemeSpec::Afc(_)) || !case.flow.advection || !data.has_friction() {
        return Ok(None);
    }
    Ok(Some(Box::new(PressureInletWatch { mesh, data })))
}

/// Whether each other corner of a cell lies straight behind one of a facet's.
fn is_extruded(map: &CellMap, facet: usize, normal: Vector) -> bool {
    let base = map.kind.facets()[facet];
    let is_along = |edge: Vector| norm(cross(edge, normal)) <= ALIGNED * norm(edge) * norm(normal);
    (0..map.kind.corner_count()).all(|a| base.iter().any(|&b| is_along(sub(map.corners[a], map.corners[b]))))
}

impl PressureInletWatch<'_> {
    /// The top speed of the fluid that enters by some patches. And the diameter of their cells, or zero for those in rows,
    /// as a mean over that fluid. Collective.
    fn inflow(&self, patches: &[bool], flow: &Flow) -> [f64; 2] {
        let (geometry, rules) = (&self.mesh.geometry, Rules::facets(1));
        let [mut top_speed, mut rate, mut moment] = [0f64; 3];
        for (cell, facet) in owned_facets(self.mesh, patches) {
            let map = CellMap::new(geometry, cell);
            for &(s, weight) in rules.of(map.kind) {
                let on = map.on_facet(facet, s);
                let flux = (-dot(flow.scheme.solution().sample(cell, on.xi).velocity, on.normal)).max(0.0);
                top_speed = top_speed.max(flux / norm(on.normal));
                rate += weight * flux;
                if !is_extruded(&map, facet, on.normal) {
                    moment += weight * flux * geometry.diameter(cell);
                }
            }
        }
        let ([top_speed], [rate, moment]) = (self.mesh.comm.max([top_speed]), self.mesh.comm.sum([rate, moment]));
        [top_speed, moment / rate.max(f64::MIN_POSITIVE)]
    }
}

impl Monitor for PressureInletWatch<'_> {
    fn conclude(&mut self, flow: &mut Flow, summary: &mut Summary) -> Result<()> {
        let (case, size) = (self.data.case, self.mesh.size());
        let is_stress = |kind| matches!(kind, BoundaryKind::Pressure | BoundaryKind::Traction);
        let tables = case.boundaries.iter().enumerate().filter(|(_, boundary)| is_stress(boundary.kind));
        for (table, boundary) in tables.filter(|_| summary.stopped_by.is_none()) {
            let (driving, nu) = (self.data.driving(flow.time)?, case.flow.viscosity_at(flow.time)?);
            let [speed, diameter] = self.inflow(&self.data.patches_of(table), flow);
            let (reynolds, stress) = (speed * diameter / nu, driving.traction.max(driving.force * size));
            // The error builds up while the fluid passes through.
            let has_settled = case.time.is_steady() || speed * flow.time > size;
            let is_driven = nu > 0.0 && stress > 0.0 && driving.velocity < speed;
            if is_driven && has_settled && reynolds * (speed * speed / (INERTIAL * stress)).min(1.0) > HARMLESS {
                self.mesh.comm.warn(format!(
                    "{}: the flow enters here through unstructured cells at a cell Reynolds number of {reynolds:.0}, so its \
                     profile and its flow rate may be several percent off; extrude the cells along the duct, refine them to \
                     a number below {HARMLESS}, give the inlet a velocity or a flow rate, or use the `hybrid` scheme",
                    boundary.group.place
                ));
            }
        }
        Ok(())
    }
}
