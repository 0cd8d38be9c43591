//! The keys that a case may have.

use super::document::{Entry, Value};
use super::text::{nearest, quote};
use crate::Result;

/// Every key, with `NAME` for a name of the user's choice.
pub const KEYS: &[&str] = &[
    "constants.NAME",
    "tables.NAME",
    "mesh.file",
    "mesh.cell",
    "mesh.pattern",
    "mesh.seed",
    "mesh.n",
    "mesh.min",
    "mesh.max",
    "mesh.map",
    "mesh.periodic",
    "mesh.refine",
    "mesh.curved",
    "flow.viscosity",
    "flow.initial",
    "flow.initial_vorticity",
    "flow.initial_from",
    "flow.projection",
    "flow.force",
    "flow.bulk_velocity",
    "flow.advection",
    "scalar.NAME.diffusivity",
    "scalar.NAME.initial",
    "scalar.NAME.source",
    "scalar.NAME.buoyancy",
    "scalar.NAME.bounded",
    "boundary.NAME.type",
    "boundary.NAME.value",
    "boundary.NAME.flow_rate",
    "boundary.NAME.profile",
    "boundary.NAME.scalars.NAME",
    "boundary.NAME.fluxes.NAME",
    "scheme.name",
    "scheme.quadrature",
    "scheme.mass",
    "scheme.pressure_stabilization",
    "scheme.omega",
    "scheme.integration",
    "scheme.diffusion",
    "scheme.reference_speed",
    "scheme.order",
    "scheme.facet_order",
    "scheme.pressure_order",
    "scheme.facet_pressure_order",
    "scheme.facets",
    "scheme.alpha",
    "scheme.beta",
    "scheme.chi",
    "scheme.stabilization",
    "scheme.gamma",
    "scheme.gamma1",
    "scheme.gamma2",
    "time.dt",
    "time.cfl",
    "time.end",
    "time.until_steady",
    "time.method",
    "time.theta",
    "time.euler_steps",
    "time.convection",
    "time.steady",
    "time.tolerance",
    "time.max_steps",
    "solver.kind",
    "solver.fourier",
    "solver.rtol",
    "solver.max_iterations",
    "exact.velocity",
    "exact.pressure",
    "exact.vorticity",
    "exact.NAME",
    "monitor.forces",
    "monitor.flow_rates",
    "monitor.fluxes",
    "monitor.probes.NAME",
    "monitor.separation",
    "monitor.surfaces",
    "monitor.torques.NAME",
    "monitor.integrals.NAME",
    "monitor.derived.NAME",
    "monitor.lines.NAME.from",
    "monitor.lines.NAME.to",
    "monitor.lines.NAME.points",
    "monitor.radial.NAME.center",
    "monitor.radial.NAME.axis",
    "monitor.radial.NAME.radius",
    "monitor.radial.NAME.points",
    "average.start",
    "average.over",
    "output.every",
    "output.checkpoint_minutes",
    "output.checkpoint_steps",
];

/// The names of a case's `[scalar]` tables.
pub fn scalar_names(root: &[Entry]) -> Vec<String> {
    match root.iter().find(|entry| entry.name == "scalar").map(|entry| &entry.value) {
        Some(Value::Table(tables)) => tables.iter().map(|table| table.name.clone()).collect(),
        _ => Vec::new(),
    }
}

/// Refuses unknown keys, and values where tables belong. `prefix` is the table's path in `KEYS`, with its last dot.
pub fn check(table: &[Entry], prefix: &str, scalars: &[String]) -> Result<()> {
    let mut valid: Vec<&str> = KEYS.iter().filter_map(|key| key.strip_prefix(prefix)?.split('.').next()).collect();
    valid.dedup();
    // Beside other keys, a name is that of a scalar.
    if valid.len() > 1 && valid.pop_if(|last| *last == "NAME").is_some() {
        valid.extend(scalars.iter().map(String::as_str));
    }
    for entry in table {
        let name = if valid == ["NAME"] { "NAME" } else { entry.name.as_str() };
        if !valid.contains(&name) {
            return Err(entry.error(format!("unknown key {}; {}", quote(name), advice(name, prefix, &valid))));
        }
        let path = format!("{prefix}{name}");
        match &entry.value {
            _ if KEYS.contains(&path.as_str()) || prefix == "exact." => {}
            Value::Table(inner) => check(inner, &format!("{path}."), scalars)?,
            other => {
                let example = KEYS.iter().find_map(|key| key.strip_prefix(&path)?.strip_prefix('.')).unwrap_or("");
                let (found, key) = (other.describe(), &entry.key);
                return Err(entry.error(format!("must be a table, not {found}: write [{key}], then `{example} = ...`")));
            }
        }
    }
    Ok(())
}

fn advice(name: &str, prefix: &str, valid: &[&str]) -> String {
    let elsewhere = KEYS.iter().find(|key| key.rsplit('.').next() == Some(name));
    match (elsewhere, nearest(name, valid.iter().copied())) {
        (Some(key), _) => format!("did you mean `{key}`?"),
        (_, Some((key, 0.7..))) => format!("did you mean `{prefix}{key}`?"),
        (_, best) => format!("the nearest is `{prefix}{}`, of {}", best.unwrap_or_default().0, valid.join(", ")),
    }
}
