//! The `[time]` table.

use super::document::Entry;
use super::expr::Variable;
use super::section::{FRACTION, MANY, NOT_NEGATIVE, POSITIVE, Section, UNIT};
use super::{Convection, Expr, Scalar, SchemeSpec, Time, TimeMethod, TimeMode};
use crate::Result;

const CRANK_NICOLSON: f64 = 0.5;
const CONVECTIONS: [(&str, Convection); 2] =
    [("extrapolated", Convection::Extrapolated), ("lagged", Convection::Lagged)];

pub fn read(table: &Section, scheme: &SchemeSpec, scalars: &[Scalar]) -> Result<Time> {
    let steady = table.flag("steady", false)?;
    let mode = if steady {
        let is_buoyant = scalars.iter().any(|scalar| scalar.buoyancy.is_some());
        TimeMode::Steady {
            tolerance: table.real_or("tolerance", 1e-8, FRACTION)?,
            max_steps: table.count_or("max_steps", if is_buoyant { 1000 } else { 200 }, 1..=MANY)?,
        }
    } else {
        steps(table)?
    };
    let mut time = Time {
        mode,
        method: method(table, scheme)?,
        theta: CRANK_NICOLSON,
        euler_steps: matches!(scheme, SchemeSpec::Hybrid(_)).into(),
        convection: Convection::Extrapolated,
        until_steady: if steady { None } else { table.real("until_steady", POSITIVE)? },
    };
    // A recorded theta would mean the theta method when the record is run again, so only that method records one.
    match time.method {
        Some(TimeMethod::Theta) => read_theta_method(table, scheme, &mut time)?,
        Some(TimeMethod::Bdf2 | TimeMethod::Bdf3) => {
            let why = "it belongs to time.method = \"theta\"";
            table.ignore("theta", why);
            table.ignore("euler_steps", why);
            table.ignore_unless("convection", "extrapolated", why);
        }
        None => time.convection = table.choice("convection", &CONVECTIONS)?,
    }
    table.overrule("steady", &["dt", "cfl", "end", "until_steady", "tolerance", "max_steps"]);
    table.ignore_rest(&format!("time.steady is {steady}"));
    Ok(time)
}

/// The method, unless the choice is left to the mesh's boundaries.
fn method(table: &Section, scheme: &SchemeSpec) -> Result<Option<TimeMethod>> {
    let options = [
        ("auto", None),
        ("theta", Some(TimeMethod::Theta)),
        ("bdf2", Some(TimeMethod::Bdf2)),
        ("bdf3", Some(TimeMethod::Bdf3)),
    ];
    let has_bdf = matches!(scheme, SchemeSpec::Afc(_) | SchemeSpec::Hybrid(_));
    let names_theta =
        table.peek("theta").is_some() || table.peek("euler_steps").is_some() || table.says("convection", "lagged");
    match table.choice("method", &options)? {
        Some(TimeMethod::Bdf2 | TimeMethod::Bdf3) if !has_bdf => {
            let cause =
                format!("the `{}` scheme has no BDF2 or BDF3; use \"auto\", or `afc` or `hybrid`", scheme.name());
            Err(table.error("method", cause))
        }
        None if names_theta || !has_bdf => Ok(Some(TimeMethod::Theta)),
        chosen => Ok(chosen),
    }
}

fn read_theta_method(table: &Section, scheme: &SchemeSpec, time: &mut Time) -> Result<()> {
    time.theta = table.real_or("theta", time.theta, UNIT)?;
    time.euler_steps = table.count_or("euler_steps", time.euler_steps, 0..=MANY)?;
    time.convection = table.choice("convection", &CONVECTIONS)?;
    // `hybrid` refuses such a theta, and `galerkin` has none.
    if time.theta < CRANK_NICOLSON
        && !time.is_steady()
        && matches!(scheme, SchemeSpec::Afc(_) | SchemeSpec::Vorticity(_))
    {
        let risk = "below 0.5 the steps add energy, and the run can blow up; give 0.5 or more, or leave it out";
        table.reader.warn(table.place("theta"), risk);
    }
    Ok(())
}

fn steps(table: &Section) -> Result<TimeMode> {
    table.overrule("dt", &["cfl"]);
    table.overrule("cfl", &["dt"]);
    let read_dt = |entry: &Entry| -> Result<Expr> {
        let dt = table.reader.expression(entry, &entry.value, &[Variable::H])?;
        dt.constant().map(|dt| POSITIVE.check(entry, dt)).transpose()?;
        Ok(dt)
    };
    let dt = table.get("dt").map(read_dt).transpose()?;
    let cfl = table.real("cfl", POSITIVE)?;
    let end = table.real("end", NOT_NEGATIVE)?;
    let end = end.ok_or_else(|| table.error("end", "is missing: give the end time, or time.steady = true"));
    match (dt, cfl) {
        (max_dt, Some(cfl)) => Ok(TimeMode::Adaptive { cfl, max_dt, end: end? }),
        (Some(dt), None) => Ok(TimeMode::Fixed { dt, end: end? }),
        (None, None) => Err(table.error("dt", "is missing: give the time step, time.cfl, or time.steady = true")),
    }
}
