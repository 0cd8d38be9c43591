//! Warns of a round wall that slides along itself, but whose flat facets move like paddles.
//!
//! A velocity that is tangent to a circle crosses each of its chords, out at one end and in at the other. Where the mesh
//! resolves that, the facets pump fluid, and in a narrow gap this takes much power. A true sliding wall works by shear alone.

use std::collections::BTreeMap;

use crate::Result;
use crate::case::{At, Boundary, BoundaryKind, Case, SchemeSpec, eval_vector};
use crate::fem::{CellMap, Rules};
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, dot, norm};
use crate::monitors::monitor::{Built, Flow, Monitor};
use crate::monitors::walls::owned_facets;
use crate::output::Summary;
use crate::physics::ProblemData;

/// The share of the viscous dissipation that the pumping may take unnoticed.
const HARMLESS: f64 = 0.02;
/// The length of the mean of the normals at a kink of a round wall. It is 0.92 on an octagon, and less at a true corner.
const KINK: std::ops::Range<f64> = 0.9..1.0 - 1e-12;
/// The share of the flow through the kinks that must change its sign there.
const REVERSING: f64 = 0.25;

struct PolygonWatch<'a> {
    mesh: &'a Mesh,
    data: ProblemData<'a>,
}

/// The facets around a vertex: their unit normals, and the most that the given velocity leaves and enters by.
#[derive(Default)]
struct Fan {
    normals: Vector,
    count: f64,
    outward: f64,
    inward: f64,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    Ok(Some(Box::new(PolygonWatch { mesh, data: ProblemData::new(case, mesh)? })))
}

fn given_velocity(boundary: &Boundary, map: &CellMap, xi: Vector, instant: At) -> Vector {
    // A fault in the data is reported where the scheme evaluates them.
    map.evaluate(&map.at(xi), instant, |at| eval_vector(boundary.value.as_ref(), at)).unwrap_or_default()
}

impl PolygonWatch<'_> {
    /// Whether the velocity is tangent to a smooth wall through the vertices. Collective.
    fn slides(&self, boundary: &Boundary, patches: &[bool], instant: At) -> bool {
        let (geometry, rules, mut fans) = (&self.mesh.geometry, Rules::facets(1), BTreeMap::<_, Fan>::new());
        for (cell, facet, _) in geometry.boundary_facets(geometry.cells.len()).filter(|facet| patches[facet.2]) {
            let map = CellMap::new(geometry, cell);
            let normal = map.on_facet(facet, rules.of(map.kind)[0].0).normal;
            let normal = normal.map(|component| component / norm(normal));
            for (a, vertex) in geometry.cell_vertices(cell).enumerate() {
                if (vertex as usize) < self.mesh.vertices.owned() && map.kind.facets()[facet].contains(&a) {
                    let speed = dot(given_velocity(boundary, &map, map.kind.reference_corners()[a], instant), normal);
                    let fan = fans.entry(vertex).or_default();
                    (fan.normals, fan.count) = (add_scaled(fan.normals, 1.0, normal), fan.count + 1.0);
                    (fan.outward, fan.inward) = (fan.outward.max(speed), fan.inward.max(-speed));
                }
            }
        }
        let kinks = fans.values().filter(|fan| KINK.contains(&(norm(fan.normals) / fan.count)));
        let [reversing, all] = self.mesh.comm.sum(kinks.fold([0.0; 2], |[reversing, all], fan| {
            [reversing + fan.outward.min(fan.inward), all + fan.outward.max(fan.inward)]
        }));
        reversing > REVERSING * all
    }

    /// The power that the facets spend against the pressure, less its mean on them. Collective.
    fn pumping(&self, boundary: &Boundary, patches: &[bool], flow: &Flow, instant: At) -> f64 {
        let (rules, mut sums) = (Rules::facets(flow.scheme.traits().order + 2), [0.0; 4]);
        for (cell, facet) in owned_facets(self.mesh, patches) {
            let map = CellMap::new(&self.mesh.geometry, cell);
            for &(s, weight) in rules.of(map.kind) {
                let on = map.on_facet(facet, s);
                let pressure = flow.scheme.solution().probe(cell, on.xi).pressure;
                let (area, outflow) = (norm(on.normal), dot(given_velocity(boundary, &map, on.xi, instant), on.normal));
                let terms = [area, outflow, pressure * area, pressure * outflow];
                sums = std::array::from_fn(|k| sums[k] + weight * terms[k]);
            }
        }
        let [area, outflow, load, work] = self.mesh.comm.sum(sums);
        load / area * outflow - work
    }
}

impl Monitor for PolygonWatch<'_> {
    fn conclude(&mut self, flow: &mut Flow, summary: &mut Summary) -> Result<()> {
        let (case, measures) = (self.data.case, flow.scheme.measures());
        let (instant, nu) = (case.at_time(flow.time)?, case.flow.viscosity_at(flow.time)?);
        // A rigid rotation dissipates only round-off. Any flow beside a wall at rest dissipates more than this floor.
        let dissipation = measures.viscous_dissipation.max(nu * measures.energy / self.mesh.size().powi(2));
        let remedy = if self.mesh.labels.curve_order > 0 && !matches!(case.scheme, SchemeSpec::Hybrid(_)) {
            "raise mesh.refine, or use `hybrid`: both follow the mesh's curves"
        } else {
            "mesh.refine and scheme.order do not make it rounder: give it more facets, or curved cells (gmsh -order 2) that \
             are not tangled"
        };
        for (table, boundary) in case.boundaries.iter().enumerate().filter(|_| summary.stopped_by.is_none()) {
            let patches = self.data.patches_of(table);
            let is_given = boundary.kind == BoundaryKind::Velocity && boundary.inflow.is_none();
            if is_given && dissipation > 0.0 && self.slides(boundary, &patches, instant) {
                let share = self.pumping(boundary, &patches, flow, instant) / dissipation;
                if share > HARMLESS {
                    self.mesh.comm.warn(format!(
                        "{}: the flat facets of this sliding wall pump the fluid, with {:.0}% of the power that it \
                         dissipates, so a round wall would give other forces and torques; {remedy}",
                        boundary.group.place,
                        100.0 * share
                    ));
                }
            }
        }
        Ok(())
    }
}
