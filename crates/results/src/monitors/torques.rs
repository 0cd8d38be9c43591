//! `monitor.torques`: the moment of the fluid's force on boundary groups.

use super::monitor::{AXES, Built, Flow, Monitor, Row, Saved};
use super::walls::{add_loads, watch_loads};
use crate::Result;
use crate::case::{Case, Placed};
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, cross, padded, sub};
use crate::output::Summary;
use crate::sorting::to_map;

const KEY: &str = "torques";

struct Torque<'a> {
    name: &'a str,
    patches: Vec<bool>,
    centre: Vector,
    last: Vector,
    is_resumed: bool,
}

struct Torques<'a> {
    case: &'a Case,
    mesh: &'a Mesh,
    all: Vec<Torque<'a>>,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let mut all = Vec::new();
    for (name, centre) in &case.monitor.torques {
        let patches =
            mesh.labels.patches_in(&Placed { value: name.clone(), place: centre.place.clone() }, &case.boundaries)?;
        all.push(Torque { name, patches, centre: padded(&centre.value), last: [0.0; 3], is_resumed: false });
    }
    Ok((!all.is_empty()).then(|| Box::new(Torques { case, mesh, all }) as _))
}

impl Monitor for Torques<'_> {
    fn update(&mut self, flow: &mut Flow, _: &[f64], row: &mut Row) -> Result<()> {
        let (mesh, nu) = (self.mesh, self.case.flow.viscosity_at(flow.time)?);
        for Torque { name, patches, centre, last, .. } in &mut self.all {
            let mut sum = flow.scheme.wall_couple(patches);
            add_loads(mesh, flow.scheme, nu, patches, &mut |point, force| {
                sum = add_scaled(sum, 1.0, cross(sub(mesh.geometry.points[point].x, *centre), force));
            })?;
            *last = mesh.comm.sum(sum);
            (if mesh.dim == 2 { 2 } else { 0 }..3).for_each(|k| row.push(&["torque", name, AXES[k]], last[k]));
        }
        Ok(())
    }

    fn conclude(&mut self, flow: &mut Flow, _: &mut Summary) -> Result<()> {
        let mut new = self.all.iter().filter(|torque| !torque.is_resumed);
        new.try_for_each(|torque| watch_loads(self.mesh, flow, torque.name, &torque.patches))
    }

    fn summarise(&self, summary: &mut Summary) {
        summary.torques = to_map(self.all.iter().map(|torque| (torque.name.to_owned(), torque.last)));
    }

    /// As for the forces, a scheme's checkpoint need not hold the loads of its last solve.
    fn save(&self, saved: &mut Saved) {
        saved.put(KEY, &self.all.iter().map(|torque| (torque.name, torque.centre, torque.last)).collect::<Vec<_>>());
    }

    fn resume(&mut self, saved: &Saved) {
        for (name, centre, last) in saved.get::<Vec<(String, Vector, Vector)>>(KEY).unwrap_or_default() {
            let same = self.all.iter_mut().filter(|torque| torque.name == name && torque.centre == centre);
            same.for_each(|torque| (torque.last, torque.is_resumed) = (last, true));
        }
    }
}
