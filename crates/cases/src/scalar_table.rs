//! The `[scalar.NAME]` tables, and what the boundaries give of the scalars.

use super::document::{Entry, Value};
use super::expr::{Variable, check_name};
use super::section::{FIELD, NOT_NEGATIVE, Section};
use super::text::{quote, suggestion};
use super::{Expr, Scalar, ScalarCondition};
use crate::Result;

/// The fields, and the columns and keys that stand beside a scalar's in the results.
const TAKEN: &str = "u v w p s time velocity pressure vorticity streamfunction q_criterion dissipation error_indicator \
                     divergence filtered relative uu vv ww uv uw vw";

pub fn read(root: &Section) -> Result<Vec<Scalar>> {
    let (tables, exact) = (root.table("scalar"), root.table("exact"));
    let read = |header: &Entry| {
        check_scalar_name(&header.name, tables.entries).map_err(|cause| header.error(cause))?;
        scalar(&tables.table(&header.name), header, &exact)
    };
    tables.entries.iter().map(read).collect()
}

fn check_scalar_name(name: &str, all: &[Entry]) -> Result<(), String> {
    check_name(name).map_err(|cause| cause.replace("a constant", "a scalar"))?;
    if TAKEN.split_whitespace().any(|taken| taken == name) {
        return Err(format!("`{name}` is the name of a field or a result: choose another name"));
    }
    let is_product = |other: &&Entry| {
        name.strip_suffix(&other.name).is_some_and(|rest| ["u", "v", "w", &other.name].contains(&rest))
    };
    all.iter().find(is_product).map_or(Ok(()), |other| {
        Err(format!("`{name}` is the name of an average of the scalar `{}`: choose another name", other.name))
    })
}

/// An expression whose default is 0.
fn or_zero(table: &Section, key: &str, allowed: &[Variable]) -> Result<Expr> {
    match table.get_or(key, Value::Integer(0)) {
        Some(entry) => table.reader.expression(entry, &entry.value, allowed),
        None => Ok(Expr::zero(table.place(key))),
    }
}

fn scalar(table: &Section, header: &Entry, exact: &Section) -> Result<Scalar> {
    let given = table.peek("diffusivity");
    let diffusivity = or_zero(table, "diffusivity", &[Variable::T, Variable::Nu])?;
    match (given, diffusivity.constant()) {
        (Some(entry), Some(value)) => drop(NOT_NEGATIVE.check(entry, value)?),
        (Some(_), None) => (),
        (None, _) => table.reader.warn(table.place("diffusivity"), "is not given, so it is 0"),
    }
    let is_something = |field: &Expr| field.constant() != Some(0.0);
    // `tables::exact` records it, with the rest of its table.
    let exact = exact.peek(&header.name).map(|entry| table.reader.expression(entry, &entry.value, FIELD));
    Ok(Scalar {
        name: header.name.clone(),
        place: header.place(),
        diffusivity,
        initial: or_zero(table, "initial", FIELD)?,
        source: Some(or_zero(table, "source", FIELD)?).filter(is_something),
        buoyancy: table.vector_field("buoyancy")?.filter(|force| force.iter().any(is_something)),
        is_bounded: table.flag("bounded", true)?,
        exact: exact.transpose()?,
    })
}

/// The keys `scalars` and `fluxes` of a boundary's table.
pub fn conditions(boundary: &Section, scalars: &[Scalar]) -> Result<Vec<ScalarCondition>> {
    let mut conditions = vec![ScalarCondition::Insulated; scalars.len()];
    let kinds = [("scalars", ScalarCondition::Value as fn(Expr) -> _), ("fluxes", ScalarCondition::Flux)];
    for (key, condition) in kinds {
        let table = boundary.table(key);
        for entry in table.entries {
            let Some(index) = scalars.iter().position(|scalar| scalar.name == entry.name) else {
                let hint = suggestion(&entry.name, scalars.iter().map(|scalar| scalar.name.as_str()));
                return Err(entry.error(format!("there is no [scalar] table named {}{hint}", quote(&entry.name))));
            };
            if conditions[index].value().is_some() {
                return Err(entry.error("this boundary gives the scalar's value too; give only one of the two"));
            }
            table.record(&entry.name, &entry.value);
            conditions[index] = condition(table.reader.expression(entry, &entry.value, FIELD)?);
        }
    }
    Ok(conditions)
}
