//! Forces and probes, and the columns of the history.

use std::collections::BTreeMap;

use super::separation;
use crate::case::{Case, Placed};
use crate::fem::locate;
use crate::mesh::Mesh;
use crate::mesh::vector::Vector;
use crate::output::{Probe, Summary};
use crate::schemes::{Measures, Scheme, Solution, Traits};
use crate::{Error, Result};

/// A probe's velocity, pressure and vorticity.
const PROBE_WIDTH: usize = 7;
const AXES: [&str; 3] = ["x", "y", "z"];

/// A boundary group's name, and which patches lie in it.
type Wall<'a> = (&'a str, Vec<bool>);

/// A probe's name, and what `fem::locate` found for it.
type Located<'a> = (&'a str, Vec<(usize, Vector, f64)>);

pub struct Monitors<'a> {
    mesh: &'a Mesh,
    forces: Vec<Wall<'a>>,
    separation: Vec<Wall<'a>>,
    probes: Vec<Located<'a>>,
}

impl<'a> Monitors<'a> {
    /// Finds the groups and the probes in the mesh. Collective.
    pub fn new(case: &'a Case, mesh: &'a Mesh) -> Result<Self> {
        let walls = |groups: &'a [Placed<String>]| -> Result<Vec<Wall>> {
            groups
                .iter()
                .map(|group| Ok((group.value.as_str(), mesh.labels.patches_in(group, &case.boundaries)?)))
                .collect()
        };
        if let Some(group) = case.monitor.separation.first().filter(|_| mesh.dim == 3) {
            return Err(Error::input(&group.place, "separation points are found in 2D only, but the mesh is 3D"));
        }
        let find = |(name, point): &'a (String, Placed<Vec<f64>>)| {
            let x = std::array::from_fn(|k| point.value.get(k).copied().unwrap_or(0.0));
            let outside = || {
                let [low, high] = mesh.bounds.each_ref().map(|corner| &corner[..mesh.dim]);
                let cause =
                    format!("the probe at {:?} lies outside the mesh, which spans {low:?} to {high:?}", point.value);
                Error::input(&point.place, cause)
            };
            Ok((name.as_str(), locate(mesh, x).ok_or_else(outside)?))
        };
        Ok(Self {
            mesh,
            forces: walls(&case.monitor.forces)?,
            separation: walls(&case.monitor.separation)?,
            probes: case.monitor.probes.iter().map(find).collect::<Result<_>>()?,
        })
    }

    /// Updates the force on each group. Collective.
    pub fn measure_forces(&self, scheme: &mut dyn Scheme, forces: &mut BTreeMap<String, Vec<f64>>) -> Result<()> {
        for (name, patches) in &self.forces {
            let force = &scheme.force(patches)?[..self.mesh.dim];
            match forces.get_mut(*name) {
                Some(known) => known.copy_from_slice(force),
                None => drop(forces.insert((*name).to_owned(), force.to_vec())),
            }
        }
        Ok(())
    }

    /// Brings the forces of a checkpoint in line with this case's groups. Collective.
    pub fn resume_forces(&self, scheme: &mut dyn Scheme, forces: &mut BTreeMap<String, Vec<f64>>) -> Result<()> {
        let mut stored = std::mem::take(forces);
        self.measure_forces(scheme, forces)?;
        // A scheme takes forces from its last solve, which a checkpoint need not hold.
        stored.retain(|name, _| forces.contains_key(name));
        forces.append(&mut stored);
        Ok(())
    }

    /// Appends this rank's share of the values at the probes. Their sum over the ranks is `probed` below.
    pub fn sample_probes(&self, solution: &dyn Solution, shares: &mut Vec<f64>) {
        for (_, hits) in &self.probes {
            let mut sum = [0.0; PROBE_WIDTH];
            for &(cell, xi, share) in hits {
                let sample = solution.sample(cell, xi);
                let values = sample.velocity.into_iter().chain([sample.pressure]).chain(sample.vorticity);
                sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += share * value);
            }
            shares.extend(sum);
        }
    }

    /// Visits the history's columns after the clock's, each as the parts of its name and its value.
    pub fn columns(
        &self,
        (traits, measures): (Traits, &Measures),
        forces: &BTreeMap<String, Vec<f64>>,
        probed: &[f64],
        mut visit: impl FnMut(&[&str], f64),
    ) {
        let dim = self.mesh.dim;
        visit(&["energy"], measures.energy);
        visit(&["enstrophy"], measures.enstrophy);
        visit(&["divergence"], measures.divergence);
        (0..dim).for_each(|k| visit(&["momentum", AXES[k]], measures.momentum[k]));
        visit(&["max_speed"], measures.max_speed);
        measures.extra.iter().for_each(|&(name, value)| visit(&[name], value));
        for (name, force) in forces {
            (0..dim).for_each(|k| visit(&["force", name, AXES[k]], force[k]));
        }
        for ((name, _), values) in self.probes.iter().zip(probed.chunks(PROBE_WIDTH)) {
            (0..dim).for_each(|k| visit(&["probe", name, ["u", "v", "w"][k]], values[k]));
            if traits.has_pressure {
                visit(&["probe", name, "pressure"], values[3]);
            }
            match dim {
                2 => visit(&["probe", name, "vorticity"], values[6]),
                _ => (0..3).for_each(|k| visit(&["probe", name, "vorticity", AXES[k]], values[4 + k])),
            }
        }
    }

    pub fn summarise_probes(&self, traits: Traits, probed: &[f64]) -> BTreeMap<String, Probe> {
        let probe = |values: &[f64]| Probe {
            velocity: values[..self.mesh.dim].to_vec(),
            pressure: traits.has_pressure.then_some(values[3]),
            vorticity: values[if self.mesh.dim == 2 { 6 } else { 4 }..].to_vec(),
        };
        self.probes
            .iter()
            .zip(probed.chunks(PROBE_WIDTH))
            .map(|((name, _), values)| ((*name).into(), probe(values)))
            .collect()
    }

    /// Collective.
    pub fn find_separation(&self, scheme: &dyn Scheme, summary: &mut Summary) {
        for (name, patches) in &self.separation {
            let [leaves, returns] = separation::find(self.mesh, scheme, patches);
            summary.separation.insert((*name).to_owned(), leaves);
            summary.reattachment.insert((*name).to_owned(), returns);
        }
    }
}
