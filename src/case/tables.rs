//! The smaller tables of a case.

use super::document::{Entry, Value};
use super::expr::Variable;
use super::scheme_table::CONSISTENT_FIRST;
use super::section::{FRACTION, MANY, POSITIVE, Section, UNIT};
use super::{
    Boundary, BoundaryKind, Convection, Exact, Expr, Flow, Monitor, Output, Placed, SchemeSpec, Solver, SolverKind,
    Time, TimeMode,
};
use crate::Result;

pub fn flow(table: &Section, viscosity: Expr, scheme: &SchemeSpec) -> Result<Flow> {
    let mut initial_vorticity = None;
    table.overrule("initial", &["initial_vorticity"]);
    if matches!(scheme, SchemeSpec::Vorticity(_)) {
        table.overrule("initial_vorticity", &["initial"]);
        initial_vorticity = table.field("initial_vorticity")?;
    }
    let flow = Flow {
        viscosity,
        initial: table.vector_field("initial")?,
        initial_vorticity,
        projection: table.choice("projection", &CONSISTENT_FIRST)?,
        force: table.vector_field("force")?,
        advection: table.flag("advection", true)?,
    };
    let start = if flow.initial.is_some() { "flow.initial" } else { "rest" };
    table.ignore_rest(&format!("it belongs to the `vorticity` scheme; the flow starts from {start}"));
    Ok(flow)
}

pub fn boundaries(tables: &Section) -> Result<Vec<Boundary>> {
    use BoundaryKind::{Outflow, Slip, Traction, Velocity, Wall};
    let kinds = [("wall", Wall), ("velocity", Velocity), ("slip", Slip), ("traction", Traction), ("outflow", Outflow)];
    let read = |entry: &Entry| {
        let table = tables.table(&entry.name);
        let Some(given) = table.peek("type") else {
            return Err(table.error("type", format!("is missing: give one of {}", kinds.map(|k| k.0).join(", "))));
        };
        let kind = table.choice("type", &kinds)?;
        // The file's value belongs to the file's type, and does not carry over to another that needs none.
        let old =
            kinds.iter().find(|(name, _)| given.replaced.as_ref().is_some_and(|old| old.eq_ignore_ascii_case(name)));
        if matches!(kind, Wall | Slip) || kind == Outflow && old.is_none_or(|old| old.1 != Outflow) {
            table.overrule("type", &["value"]);
        }
        if let (Some((name, old)), Some(value)) = (old, table.peek("value").filter(|value| !value.is_set()))
            && (*old == Velocity) != (kind == Velocity)
        {
            let now = if kind == Velocity { "velocity" } else { "traction" };
            table.reader.warn(value.place(), format!("was written for the type `{name}`, but is now taken as a {now}"));
        }
        let value = table.vector_field("value")?;
        match (kind, &value) {
            (Velocity, None) => Err(table.error("value", "is missing: give the velocity, or use type = \"wall\"")),
            (Wall | Slip, Some(_)) => {
                Err(table
                    .error("value", "a wall or slip boundary takes no value; a moving wall has type = \"velocity\""))
            }
            _ => Ok(Boundary { group: Placed { value: entry.name.clone(), place: entry.place() }, kind, value }),
        }
    };
    tables.entries.iter().map(read).collect()
}

pub fn time(table: &Section, scheme: &SchemeSpec) -> Result<Time> {
    let steady = table.flag("steady", false)?;
    let mode = if steady {
        TimeMode::Steady {
            tolerance: table.real_or("tolerance", 1e-8, FRACTION)?,
            max_steps: table.count_or("max_steps", 200, 1..=MANY)?,
        }
    } else {
        steps(table)?
    };
    let convections = [("extrapolated", Convection::Extrapolated), ("lagged", Convection::Lagged)];
    let time = Time {
        mode,
        theta: table.real_or("theta", 0.5, UNIT)?,
        euler_steps: table.count_or("euler_steps", matches!(scheme, SchemeSpec::Hybrid(_)).into(), 0..=MANY)?,
        convection: table.choice("convection", &convections)?,
    };
    table.overrule("steady", &["dt", "cfl", "end", "tolerance", "max_steps"]);
    table.ignore_rest(&format!("time.steady is {steady}"));
    Ok(time)
}

fn steps(table: &Section) -> Result<TimeMode> {
    table.overrule("dt", &["cfl"]);
    table.overrule("cfl", &["dt"]);
    let read_dt = |entry: &Entry| -> Result<Expr> {
        let dt = table.reader.expression(entry, &entry.value, &[Variable::H])?;
        dt.constant().map(|dt| POSITIVE.check(entry, dt)).transpose()?;
        Ok(dt)
    };
    let (dt, cfl) = (table.get("dt").map(read_dt).transpose()?, table.real("cfl", POSITIVE)?);
    let end = table.real("end", super::section::NOT_NEGATIVE)?;
    let end = end.ok_or_else(|| table.error("end", "is missing: give the end time, or time.steady = true"));
    match (dt, cfl) {
        (max_dt, Some(cfl)) => Ok(TimeMode::Adaptive { cfl, max_dt, end: end? }),
        (Some(dt), None) => Ok(TimeMode::Fixed { dt, end: end? }),
        (None, None) => Err(table.error("dt", "is missing: give the time step, time.cfl, or time.steady = true")),
    }
}

pub fn solver(table: &Section) -> Result<Solver> {
    let kinds = [("auto", SolverKind::Auto), ("fieldsplit", SolverKind::FieldSplit), ("direct", SolverKind::Direct)];
    Ok(Solver {
        kind: table.choice("kind", &kinds)?,
        fourier: table.flag("fourier", true)?,
        rtol: table.real_or("rtol", 1e-9, FRACTION)?,
        max_iterations: table.count_or("max_iterations", 200, 1..=1_000_000_000)? as usize,
    })
}

pub fn exact(table: &Section) -> Result<Exact> {
    Ok(Exact {
        velocity: table.vector_field("velocity")?,
        pressure: table.field("pressure")?,
        vorticity: table.field("vorticity")?,
    })
}

pub fn monitor(table: &Section) -> Result<Monitor> {
    let (forces, separation) = (table.groups("forces")?, table.groups("separation")?);
    let (probes, reader) = (table.table("probes"), table.reader);
    let read = |entry: &Entry| {
        probes.record(&entry.name, &entry.value);
        if entry.name.is_empty() || entry.name.contains(char::is_control) {
            return Err(entry.error("the name of a probe must not be empty or hold control characters"));
        }
        let value = reader.components(entry, |item: &Value| reader.real(entry, item))?;
        Ok((entry.name.clone(), Placed { value, place: entry.place() }))
    };
    Ok(Monitor { forces, separation, probes: probes.entries.iter().map(read).collect::<Result<_>>()? })
}

pub fn output(table: &Section) -> Result<Output> {
    Ok(Output {
        every: table.real("every", POSITIVE)?,
        checkpoint_minutes: table.real_or("checkpoint_minutes", 30.0, POSITIVE)?,
        checkpoint_steps: table.count("checkpoint_steps", 1..=MANY)?,
    })
}
