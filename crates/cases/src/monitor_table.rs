//! The `[monitor]` table.

use super::document::Entry;
use super::expr::{Inputs, Variable};
use super::section::{FIELD, POSITIVE, Section};
use super::text::{quote, suggestion};
use super::{Formula, Line, Monitor, Placed, Radial};
use crate::Result;

/// With what an escaped character and an ending add, a file's name has at most 255 bytes.
const LONGEST_NAME: usize = 75;

pub fn read(table: &Section) -> Result<Monitor> {
    let point = |table: &Section, entry: &Entry| {
        table.record(&entry.name, &entry.value);
        point(table, entry)
    };
    let formula = |table: &Section, entry: &Entry, inputs, allowed| {
        table.record(&entry.name, &entry.value);
        table.reader.formula(entry, inputs, allowed)
    };
    let monitor = Monitor {
        forces: table.groups("forces")?,
        flow_rates: table.groups("flow_rates")?,
        fluxes: if table.reader.scope.scalars.is_empty() {
            table.ignore("fluxes", "the case has no [scalar] table");
            Vec::new()
        } else {
            table.groups("fluxes")?
        },
        separation: table.groups("separation")?,
        surfaces: table.groups("surfaces")?,
        probes: named(table, "probes", point)?,
        torques: named(table, "torques", point)?,
        integrals: named(table, "integrals", |table, entry| formula(table, entry, Inputs::Solution, FIELD))?,
        derived: named(table, "derived", |table, entry| {
            formula(table, entry, Inputs::Columns, &[Variable::T, Variable::Nu])
        })?,
        lines: named(table, "lines", line)?,
        radial: named(table, "radial", radial)?,
    };
    monitor.derived.iter().enumerate().try_for_each(|(index, (_, formula))| check_sources(&monitor, index, formula))?;
    Ok(monitor)
}

/// The entries of a table whose keys are names of the user's choice.
fn named<T>(parent: &Section, key: &str, read: impl Fn(&Section, &Entry) -> Result<T>) -> Result<Vec<(String, T)>> {
    let table = parent.table(key);
    let one = |entry: &Entry| {
        if entry.name.is_empty() || entry.name.contains(char::is_control) {
            return Err(entry.error("the name must not be empty or hold control characters"));
        }
        Ok((entry.name.clone(), read(&table, entry)?))
    };
    table.entries.iter().map(one).collect()
}

fn point(table: &Section, entry: &Entry) -> Result<Placed<Vec<f64>>> {
    Ok(Placed { value: table.reader.components(entry, |item| table.reader.real(entry, item))?, place: entry.place() })
}

fn required_point(table: &Section, key: &str) -> Result<Placed<Vec<f64>>> {
    point(table, table.get(key).ok_or_else(|| table.error(key, "is missing: give a point"))?)
}

/// The table of a monitor whose name is also that of a file.
fn file_table<'a>(parent: &Section<'a>, entry: &Entry) -> Result<Section<'a>> {
    if entry.name.len() > LONGEST_NAME {
        return Err(entry.error(format!("the name is too long for a file: over {LONGEST_NAME} bytes")));
    }
    Ok(parent.table(&entry.name))
}

fn line(parent: &Section, entry: &Entry) -> Result<Line> {
    let table = file_table(parent, entry)?;
    let (from, to) = (required_point(&table, "from")?, required_point(&table, "to")?);
    if from.value == to.value {
        return Err(table.error("to", "must differ from `from`; a single point is a probe"));
    }
    Ok(Line { from, to, points: table.count_or("points", 101, 2..=1_000_000)? as usize, place: entry.place() })
}

fn radial(parent: &Section, entry: &Entry) -> Result<Radial> {
    let table = file_table(parent, entry)?;
    let center = required_point(&table, "center")?;
    let radius = table.real("radius", POSITIVE)?.ok_or_else(|| table.error("radius", "is missing"))?;
    let points = table.count_or("points", 51, 2..=5000)? as usize;
    let mut axis = [0.0, 0.0, 1.0];
    if let Some(given) = table.get("axis").map(|entry| point(&table, entry)).transpose()? {
        let given = <[f64; 3]>::try_from(given.value).ok().filter(|&axis| axis != [0.0; 3] && center.value.len() == 3);
        axis = given
            .ok_or_else(|| table.error("axis", "is for 3D flows, and must be three numbers that are not all 0"))?;
    }
    Ok(Radial { center, axis, radius, points, place: entry.place() })
}

/// Refuses a column of something that the case does not monitor. The other columns are known only with the scheme.
fn check_sources(monitor: &Monitor, index: usize, formula: &Formula) -> Result<()> {
    fn keys<T>(entries: &[(String, T)]) -> Vec<&str> {
        entries.iter().map(|(name, _)| name.as_str()).collect()
    }
    fn groups(groups: &[Placed<String>]) -> Vec<&str> {
        groups.iter().map(|group| group.value.as_str()).collect()
    }
    for column in &formula.inputs {
        let Some((family, rest)) = column.split_once('.') else { continue };
        let (key, names) = match family {
            "force" => ("monitor.forces", groups(&monitor.forces)),
            "flow_rate" => ("monitor.flow_rates", groups(&monitor.flow_rates)),
            "flux" => ("monitor.fluxes", groups(&monitor.fluxes)),
            "torque" => ("monitor.torques", keys(&monitor.torques)),
            "probe" => ("monitor.probes", keys(&monitor.probes)),
            "integral" => ("monitor.integrals", keys(&monitor.integrals)),
            "derived" => ("monitor.derived, above this one", keys(&monitor.derived[..index])),
            _ => continue,
        };
        if !names
            .iter()
            .any(|name| rest.strip_prefix(name).is_some_and(|part| part.is_empty() || part.starts_with('.')))
        {
            let name = rest.split('.').next().unwrap_or(rest);
            let (column, hint) = (quote(column), suggestion(name, names));
            let cause = format!("unknown column {column}: {} is not in {key}{hint}", quote(name));
            return Err(crate::Error::input(formula.expr.place(), cause));
        }
    }
    Ok(())
}
