//! The smaller tables of a case.

use super::document::{Entry, Value};
use super::expr::Variable;
use super::scheme_table::CONSISTENT_FIRST;
use super::section::{FRACTION, MANY, NOT_NEGATIVE, POSITIVE, Section, choose, items};
use super::{Average, Exact, Expr, Flow, Output, Placed, Scalar, SchemeSpec, Solver, SolverKind};
use crate::Result;

pub fn flow(table: &Section, viscosity: Expr, scheme: &SchemeSpec, scalars: &[Scalar]) -> Result<Flow> {
    let mut initial_vorticity = None;
    table.overrule("initial", &["initial_vorticity", "initial_from"]);
    table.overrule("initial_from", &["initial", "initial_vorticity"]);
    if matches!(scheme, SchemeSpec::Vorticity(_)) {
        table.overrule("initial_vorticity", &["initial", "initial_from"]);
    }
    let initial_from = table.path("initial_from")?;
    if initial_from.is_some() {
        ["initial", "initial_vorticity"]
            .iter()
            .for_each(|key| table.ignore(key, "the flow starts from flow.initial_from"));
    }
    if matches!(scheme, SchemeSpec::Vorticity(_)) {
        initial_vorticity = table.field("initial_vorticity")?;
    }
    let flow = Flow {
        viscosity,
        // A closure gives all three components, whatever the mesh's dimension turns out to be.
        initial: table
            .vector_field("initial")?
            .or(initial_from.as_ref().map(|run| vec![Expr::zero(run.place.clone()); 3])),
        initial_from,
        initial_vorticity,
        projection: table.choice("projection", &CONSISTENT_FIRST)?,
        force: table.vector_field("force")?,
        bulk_velocity: table.vector("bulk_velocity", &[Variable::T, Variable::Nu])?,
        advection: table.flag("advection", true)?,
        is_buoyant: scalars.iter().any(|scalar| scalar.buoyancy.is_some()),
    };
    let start = if flow.initial.is_some() { "flow.initial" } else { "rest" };
    table.ignore_rest(&format!("it belongs to the `vorticity` scheme; the flow starts from {start}"));
    Ok(flow)
}

pub fn solver(table: &Section) -> Result<Solver> {
    let kinds = [("auto", SolverKind::Auto), ("fieldsplit", SolverKind::FieldSplit), ("direct", SolverKind::Direct)];
    let (kind, fourier) = (table.choice("kind", &kinds)?, table.flag("fourier", true)?);
    let rtol = table.real_or_auto("rtol", FRACTION)?;
    let max_iterations = table.count_or_auto("max_iterations", 1..=1_000_000_000)?;
    Ok(Solver {
        kind,
        fourier,
        rtol: rtol.unwrap_or(1e-9),
        is_rtol_auto: rtol.is_none(),
        max_iterations: max_iterations.unwrap_or(200) as usize,
        is_limit_auto: max_iterations.is_none(),
    })
}

pub fn exact(table: &Section, scalars: &[Scalar]) -> Result<Exact> {
    for scalar in scalars {
        table.get(&scalar.name);
    }
    Ok(Exact {
        velocity: table.vector_field("velocity")?,
        pressure: table.field("pressure")?,
        vorticity: table.field("vorticity")?,
    })
}

pub fn average(root: &Section) -> Result<Option<Average>> {
    let (table, time) = (root.table("average"), root.table("time"));
    if root.peek("average").is_none() {
        return Ok(None);
    } else if root.reader.is_recorded("time", "steady", "true") {
        if !time.is_set("steady") || table.entries.iter().any(Entry::is_set) {
            root.ignore("average", "time.steady is true");
        }
        return Ok(None);
    }
    let start = Placed { value: table.real_or("start", 0.0, NOT_NEGATIVE)?, place: table.place("start") };
    let mut over = Placed { value: [false; 3], place: table.place("over") };
    if let Some(entry) = table.get_or("over", Value::List(Vec::new())) {
        for axis in items(&entry.value) {
            over.value[choose(entry, axis, &[("x", 0), ("y", 1), ("z", 2)])?.1] = true;
        }
    }
    Ok(Some(Average { start, over }))
}

pub fn output(table: &Section) -> Result<Output> {
    Ok(Output {
        every: table.real("every", POSITIVE)?,
        checkpoint_minutes: table.real_or("checkpoint_minutes", 30.0, POSITIVE)?,
        checkpoint_steps: table.count("checkpoint_steps", 1..=MANY)?,
    })
}
