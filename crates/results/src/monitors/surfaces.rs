//! `monitor.surfaces`: the pressure and the wall shear at the points of boundary groups.
//!
//! A vertex's load is split into area (pressure normal + shear), so the rows sum to the force. Rank 0 gets the values on
//! the boundary, and only at snapshots.

use std::collections::{BTreeMap, BTreeSet};

use bytemuck::{Pod, Zeroable};

use super::monitor::{Built, Flow, Groups, Monitor, Row, find_groups};
use super::walls::{add_loads, owned_facets, watch_loads};
use crate::Result;
use crate::case::Case;
use crate::fem::{CellMap, Rules};
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, dot, norm};
use crate::output::{Folder, SURFACES, Summary, append_rows, open_series, push_row, write_surface};
use crate::parallel::Comm;
use crate::schemes::Scheme;
use crate::sorting::{sort_by_key, to_map};

/// A facet at one of its corners.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Corner {
    /// Global ids.
    facet: u64,
    point: u64,
    vertex: u64,
    x: Vector,
    pressure: f64,
    /// The integrals of the corner's linear function phi, and of phi n.
    area: f64,
    normal: Vector,
    /// What the pressure's slope along the facet adds to the load. At a sharp edge it would pass for shear.
    slope_load: Vector,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Load {
    vertex: u64,
    force: Vector,
}

/// Sums over the corners at a vertex.
#[derive(Clone, Copy, Default)]
struct Vertex {
    area: f64,
    normal: Vector,
    /// The pressure times the area.
    push: f64,
    force: Vector,
}

impl Vertex {
    /// The pressure, the shear and the mean normal. The pressure is the solution's, plus the rest of the normal load.
    fn stress(&self) -> (f64, Vector, Vector) {
        let [normal, traction] = [self.normal, self.force].map(|sum| sum.map(|sum| sum / self.area));
        let own = self.push / self.area;
        let pressure = own + dot(add_scaled(traction, -own, normal), normal);
        (pressure, add_scaled(traction, -pressure, normal), normal)
    }
}

struct Surfaces<'a> {
    case: &'a Case,
    mesh: &'a Mesh,
    groups: Groups<'a>,
    nu: f64,
    /// The rows that an earlier job wrote of the present state, from loads that its checkpoint may lack.
    earlier: BTreeMap<&'a str, String>,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let groups = find_groups(case, mesh, &case.monitor.surfaces)?;
    Ok((!groups.is_empty()).then(|| Box::new(Surfaces { case, mesh, groups, nu: 0.0, earlier: BTreeMap::new() }) as _))
}

fn send_to_root<T: Pod>(comm: Comm, items: Vec<T>) -> Vec<T> {
    let mut outgoing = vec![Vec::new(); comm.size()];
    outgoing[0] = items;
    comm.exchange(outgoing).concat()
}

/// The points, each with its area: in 2D in their order along the boundary, and in 3D in that of their ids.
fn points_in_order(dim: usize, corners: &[Corner]) -> Vec<Corner> {
    let mut points = BTreeMap::<u64, Corner>::new();
    for corner in corners {
        points.entry(corner.point).or_insert(Corner { area: 0.0, ..*corner }).area += corner.area;
    }
    let mut ordered = Vec::new();
    if dim == 2 {
        let next = to_map(corners.as_chunks().0.iter().map(|[a, b]| (a.point, b.point)));
        let mut followers = BTreeSet::<u64>::new();
        followers.extend(next.values());
        for &start in next.keys().filter(|point| !followers.contains(point)).chain(next.keys()) {
            let chain = std::iter::successors(Some(start), |point| next.get(point).copied());
            ordered.extend(chain.map_while(|point| points.remove(&point)));
        }
    }
    ordered.extend(points.into_values());
    ordered
}

impl Surfaces<'_> {
    fn corners(&self, scheme: &dyn Scheme, patches: &[bool]) -> Vec<Corner> {
        let (geometry, rules, mut all) = (&self.mesh.geometry, Rules::facets(3), Vec::new());
        for (cell, facet) in owned_facets(self.mesh, patches) {
            let (map, first) = (CellMap::new(geometry, cell), all.len());
            let places = map.kind.facets()[facet];
            all.extend(places.iter().map(|&a| {
                let point = &geometry.points[geometry.cells[cell].corners[a] as usize];
                let pressure = scheme.solution().probe(cell, map.kind.reference_corners()[a]).pressure;
                let facet = 6 * geometry.cells[cell].id.0 + facet as u64;
                Corner { facet, point: point.id.0, vertex: point.vertex.0, x: point.x, pressure, ..Corner::default() }
            }));
            for &(s, weight) in rules.of(map.kind) {
                let on = map.on_facet(facet, s);
                let phi = map.at(on.xi).corner_weights;
                let pressure: f64 = all[first..].iter().zip(places).map(|(corner, &a)| phi[a] * corner.pressure).sum();
                for (corner, &a) in all[first..].iter_mut().zip(places) {
                    corner.area += weight * phi[a] * norm(on.normal);
                    corner.normal = add_scaled(corner.normal, weight * phi[a], on.normal);
                    corner.slope_load =
                        add_scaled(corner.slope_load, weight * phi[a] * (pressure - corner.pressure), on.normal);
                }
            }
        }
        all
    }

    /// Writes the group's file for ParaView, and returns its rows. Not collective.
    fn write(&self, path: &std::path::Path, time: f64, mut corners: Vec<Corner>, loads: &[Load]) -> Result<String> {
        sort_by_key(&mut corners, |corner| (0, corner.facet));
        let mut vertices = BTreeMap::<u64, Vertex>::new();
        for corner in &corners {
            let sum = vertices.entry(corner.vertex).or_default();
            (sum.area, sum.push) = (sum.area + corner.area, sum.push + corner.area * corner.pressure);
            (sum.normal, sum.force) =
                (add_scaled(sum.normal, 1.0, corner.normal), add_scaled(sum.force, -1.0, corner.slope_load));
        }
        for load in loads {
            vertices.entry(load.vertex).and_modify(|sum| sum.force = add_scaled(sum.force, 1.0, load.force));
        }
        let points = points_in_order(self.mesh.dim, &corners);
        let (mut rows, mut pressures, mut shears) = (String::new(), Vec::new(), Vec::new());
        for point in &points {
            let (pressure, shear, normal) = vertices[&point.vertex].stress();
            push_row(
                &mut rows,
                [time].into_iter().chain(point.x).chain([pressure]).chain(shear).chain([point.area]).chain(normal),
            );
            pressures.push(pressure);
            shears.extend(shear);
        }
        let numbers: BTreeMap<u64, u32> = to_map(points.iter().map(|point| point.point).zip(0..));
        let facets =
            corners.chunk_by(|a, b| a.facet == b.facet).map(|facet| facet.iter().map(|corner| numbers[&corner.point]));
        let places: Vec<Vector> = points.iter().map(|point| point.x).collect();
        write_surface(path, &places, facets, &[("pressure", 1, &pressures), ("shear", 3, &shears)]).map(|()| rows)
    }
}

impl Monitor for Surfaces<'_> {
    fn update(&mut self, flow: &mut Flow, _: &[f64], _: &mut Row) -> Result<()> {
        self.nu = self.case.flow.viscosity_at(flow.time)?;
        self.earlier.clear();
        Ok(())
    }

    fn conclude(&mut self, flow: &mut Flow, _: &mut Summary) -> Result<()> {
        let mut new = self.groups.iter().filter(|(name, _)| !self.mesh.comm.any(self.earlier.contains_key(*name)));
        new.try_for_each(|(name, patches)| watch_loads(self.mesh, flow, name, patches))
    }

    fn open_files(&mut self, folder: &Folder, last: f64, now: f64, scheme: &dyn Scheme) -> Result<()> {
        for &name in self.groups.keys() {
            let present =
                self.mesh.comm.on_root(|| open_series(&folder.named(SURFACES, name), SURFACES.header, last, now))?;
            self.earlier.extend(present.filter(|rows| !rows.is_empty()).map(|rows| (name, rows)));
        }
        if last == now { self.snapshot(folder, now, scheme) } else { Ok(()) }
    }

    fn snapshot(&mut self, folder: &Folder, time: f64, scheme: &dyn Scheme) -> Result<()> {
        let (comm, points) = (self.mesh.comm, &self.mesh.geometry.points);
        for (name, patches) in &self.groups {
            let (path, mut loads) = (folder.named(SURFACES, name), Vec::new());
            add_loads(self.mesh, scheme, self.nu, patches, &mut |point, force| {
                loads.push(Load { vertex: points[point].vertex.0, force })
            })?;
            let (corners, loads) = (send_to_root(comm, self.corners(scheme, patches)), send_to_root(comm, loads));
            comm.on_root(|| match self.earlier.get(name) {
                Some(rows) => append_rows(&path, rows),
                None => append_rows(&path, &self.write(&path.with_extension("vtkhdf"), time, corners, &loads)?),
            })?;
        }
        Ok(())
    }
}
