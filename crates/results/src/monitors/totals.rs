//! The totals that the scheme measures in every step.

use super::monitor::{AXES, Built, Flow, Monitor, Row};
use crate::Result;
use crate::case::Case;
use crate::mesh::Mesh;

struct Totals {
    dim: usize,
}

pub fn build<'a>(_: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    Ok(Some(Box::new(Totals { dim: mesh.dim })))
}

impl Monitor for Totals {
    fn update(&mut self, flow: &mut Flow, _: &[f64], row: &mut Row) -> Result<()> {
        let measures = flow.scheme.measures();
        row.push(&["energy"], measures.energy);
        row.push(&["enstrophy"], measures.enstrophy);
        row.push(&["divergence"], measures.divergence);
        (0..self.dim).for_each(|k| row.push(&["momentum", AXES[k]], measures.momentum[k]));
        row.push(&["max_speed"], measures.max_speed);
        measures.extra.iter().for_each(|&(name, value)| row.push(&[name], value));
        Ok(())
    }
}
