//! The `[boundary.NAME]` tables.

use super::BoundaryKind::{self, Outflow, Pressure, Slip, Traction, Velocity, Wall};
use super::document::Entry;
use super::expr::Variable;
use super::section::Section;
use super::{Boundary, Inflow, Placed, Profile, Scalar, scalar_table};
use crate::Result;

const KINDS: [(&str, BoundaryKind); 6] = [
    ("wall", Wall),
    ("velocity", Velocity),
    ("slip", Slip),
    ("pressure", Pressure),
    ("traction", Traction),
    ("outflow", Outflow),
];

pub fn read(tables: &Section, scalars: &[Scalar]) -> Result<Vec<Boundary>> {
    tables.entries.iter().map(|entry| boundary(&tables.table(&entry.name), entry, scalars)).collect()
}

fn boundary(table: &Section, header: &Entry, scalars: &[Scalar]) -> Result<Boundary> {
    let Some(given) = table.peek("type") else {
        return Err(table.error("type", format!("is missing: give one of {}", KINDS.map(|k| k.0).join(", "))));
    };
    let kind = table.choice("type", &KINDS)?;
    drop_keys_of_replaced_type(table, given, kind);
    let group = Placed { value: header.name.clone(), place: header.place() };
    let mut boundary = Boundary { group, kind, value: None, pressure: None, inflow: None, scalars: Vec::new() };
    match kind {
        Wall | Slip if table.peek("value").is_some() => {
            let cause = "a wall or slip boundary takes no value; a moving wall has type = \"velocity\"";
            return Err(table.error("value", cause));
        }
        Pressure => boundary.pressure = table.field("value")?,
        _ => boundary.value = table.vector_field("value")?,
    }
    if kind == Velocity {
        boundary.inflow = inflow(table, boundary.value.is_some())?;
    } else if let Some(key) = ["flow_rate", "profile"].into_iter().find(|key| table.peek(key).is_some()) {
        return Err(table.error(key, "only a boundary of type = \"velocity\" takes this key"));
    }
    boundary.scalars = scalar_table::conditions(table, scalars)?;
    Ok(boundary)
}

/// The file's value belongs to the file's type, and does not carry over when `--set` gives another that needs none.
fn drop_keys_of_replaced_type(table: &Section, given: &Entry, kind: BoundaryKind) {
    let old = KINDS.iter().find(|(name, _)| given.replaced.as_ref().is_some_and(|old| old.eq_ignore_ascii_case(name)));
    let was = |kind: BoundaryKind| old.is_some_and(|old| old.1 == kind);
    if matches!(kind, Wall | Slip) || kind == Outflow && !was(Outflow) || (kind == Pressure) != was(Pressure) {
        table.overrule("type", &["value"]);
    }
    if kind != Velocity {
        table.overrule("type", &["flow_rate", "profile"]);
    }
    if let (Some((name, old)), Some(value)) = (old, table.peek("value").filter(|value| !value.is_set()))
        && (*old == Velocity) != (kind == Velocity)
    {
        let now = if kind == Velocity { "velocity" } else { "traction" };
        table.reader.warn(value.place(), format!("was written for the type `{name}`, but is now taken as a {now}"));
    }
}

fn inflow(table: &Section, has_value: bool) -> Result<Option<Inflow>> {
    let Some(entry) = table.get("flow_rate") else {
        if !has_value {
            return Err(table.error("value", "is missing: give the velocity or a flow_rate, or use type = \"wall\""));
        }
        table.ignore("profile", "there is no flow_rate");
        return Ok(None);
    };
    let flow_rate = table.reader.expression(entry, &entry.value, &[Variable::T, Variable::Nu])?;
    let profile = if has_value {
        table.ignore("profile", "`value` gives the profile");
        Profile::Given
    } else {
        table.choice("profile", &[("uniform", Profile::Uniform), ("developed", Profile::Developed)])?
    };
    Ok(Some(Inflow { flow_rate, profile }))
}
