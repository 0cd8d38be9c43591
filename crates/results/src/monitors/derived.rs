//! `monitor.derived`: expressions of other history columns.

use super::monitor::{Built, Flow, Monitor, Row, Saved};
use crate::case::text::{quote, suggestion};
use crate::case::{At, Case, Formula};
use crate::mesh::Mesh;
use crate::output::Summary;
use crate::parallel::Comm;
use crate::sorting::to_map;
use crate::{Error, Result};

const KEY: &str = "derived";

struct Column<'a> {
    name: &'a str,
    formula: &'a Formula,
    /// The places of its inputs in a row, and their values.
    sources: Vec<usize>,
    inputs: Vec<f64>,
    /// `None` where the expression has no value, as a ratio of forces has before the first step.
    last: Option<f64>,
    has_warned: bool,
}

struct Derived<'a> {
    case: &'a Case,
    comm: Comm,
    instant: At<'static>,
    all: Vec<Column<'a>>,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let column = |(name, formula): &'a (String, Formula)| Column {
        name,
        formula,
        sources: Vec::new(),
        inputs: Vec::new(),
        last: None,
        has_warned: false,
    };
    let all: Vec<_> = case.monitor.derived.iter().map(column).collect();
    Ok((!all.is_empty()).then(|| Box::new(Derived { case, comm: mesh.comm, instant: At::default(), all }) as _))
}

fn warn_of_gap(comm: Comm, error: &Error) {
    comm.warn(format!("{error}, so the column has no value there"));
}

impl Column<'_> {
    fn find_sources(&mut self, row: &Row) -> Result<()> {
        let names = &row.names[..row.values.len()];
        let find = |input: &String| {
            names.iter().position(|name| name == input).ok_or_else(|| {
                let hint = suggestion(input, names.iter().map(String::as_str));
                Error::input(self.formula.expr.place(), format!("unknown column {}{hint}", quote(input)))
            })
        };
        self.sources = self.formula.inputs.iter().map(find).collect::<Result<_>>()?;
        Ok(())
    }
}

impl Monitor for Derived<'_> {
    fn update(&mut self, flow: &mut Flow, _: &[f64], row: &mut Row) -> Result<()> {
        self.instant = self.case.at_time(flow.time)?;
        for column in &mut self.all {
            if flow.is_start {
                column.find_sources(row)?;
            }
            column.inputs.clear();
            column.inputs.extend(column.sources.iter().map(|&source| row.values[source]));
            let value = column.formula.expr.eval(&At { inputs: &column.inputs, ..self.instant });
            if let Err(error) = &value
                && !flow.is_start
                && !self.case.time.is_steady()
                && !std::mem::replace(&mut column.has_warned, true)
            {
                warn_of_gap(self.comm, error);
            }
            column.last = value.ok();
            row.push(&["derived", column.name], column.last.unwrap_or(f64::NAN));
        }
        Ok(())
    }

    /// The iterates of a steady solve are no answer yet, so only its end gets the warning.
    fn conclude(&mut self, _: &mut Flow, _: &mut Summary) -> Result<()> {
        for column in self.all.iter().filter(|_| self.case.time.is_steady()) {
            if let Err(error) = column.formula.expr.eval(&At { inputs: &column.inputs, ..self.instant }) {
                warn_of_gap(self.comm, &error);
            }
        }
        Ok(())
    }

    fn summarise(&self, summary: &mut Summary) {
        summary.derived = to_map(self.all.iter().filter_map(|column| Some((column.name.to_owned(), column.last?))));
    }

    /// The inputs that are known only after a step are kept, since the expression may change.
    fn save(&self, saved: &mut Saved) {
        let inputs = self.all.iter().flat_map(|column| column.formula.inputs.iter().zip(&column.inputs));
        let is_fresh = |name: &str| ["derived.", "probe.", "integral."].iter().any(|family| name.starts_with(family));
        saved.put(KEY, &inputs.filter(|(name, _)| !is_fresh(name)).collect::<Vec<_>>());
    }

    fn resume(&mut self, saved: &Saved) {
        let mut known: Vec<(String, f64)> = saved.get(KEY).unwrap_or_default();
        for column in &mut self.all {
            for (name, input) in column.formula.inputs.iter().zip(&mut column.inputs) {
                *input = known.iter().find(|(known, _)| known == name).map_or(*input, |known| known.1);
            }
            column.last = column.formula.expr.eval(&At { inputs: &column.inputs, ..self.instant }).ok();
            known.extend(column.last.map(|last| (format!("derived.{}", column.name), last)));
        }
    }
}
