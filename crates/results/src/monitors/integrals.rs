//! `monitor.integrals`: expressions of the solution, integrated over the domain.

use rayon::prelude::*;

use super::monitor::{Built, Flow, Monitor, Row};
use crate::case::{At, Case, Formula, SchemeSpec};
use crate::fem::{CellMap, Rules};
use crate::mesh::{Geometry, Mesh};
use crate::output::Summary;
use crate::parallel::OnThreads;
use crate::schemes::{ScalarField, Solution};
use crate::sorting::to_map;
use crate::{Error, Result};

const CELLS_PER_TASK: usize = 512;
/// The names of `Solution::values`. The scalars follow them.
const FLOW: [&str; 4] = ["u", "v", "w", "p"];

struct Integrals<'a> {
    case: &'a Case,
    mesh: &'a Mesh,
    /// Exact for the cube of the solution on a straight cell.
    rules: Rules,
    /// For each integrand, the places of its inputs among the fields.
    sources: Vec<Vec<usize>>,
    /// What each task found: its shares of the integrals, and its first fault.
    tasks: Vec<(Vec<f64>, Option<Error>)>,
    shares: Vec<f64>,
    last: Vec<f64>,
    /// Why an integral of the present state has no value.
    fault: Option<Error>,
    has_warned: bool,
}

pub fn build<'a>(case: &'a Case, mesh: &'a Mesh) -> Built<'a> {
    let formulas = &case.monitor.integrals;
    let uses_pressure = |(_, formula): &&(String, Formula)| formula.inputs.iter().any(|input| input == "p");
    if let (SchemeSpec::Vorticity(_), Some((_, formula))) = (&case.scheme, formulas.iter().find(uses_pressure)) {
        return Err(Error::input(formula.expr.place(), "uses `p`, but the `vorticity` scheme has no pressure"));
    }
    let order = if let SchemeSpec::Hybrid(hybrid) = &case.scheme { hybrid.order } else { 1 };
    let zeros = vec![0.0; formulas.len()];
    Ok((!formulas.is_empty()).then(|| {
        let tasks = (0..mesh.geometry.owned_cells.div_ceil(CELLS_PER_TASK)).map(|_| (zeros.clone(), None)).collect();
        let rules = Rules::cells(3 * order);
        let source = |input: &String| FLOW.into_iter().chain(case.scalar_names()).position(|name| name == input);
        let sources = formulas.iter().map(|(_, formula)| formula.inputs.iter().filter_map(source).collect()).collect();
        Box::new(Integrals {
            case,
            mesh,
            rules,
            sources,
            tasks,
            shares: zeros.clone(),
            last: zeros,
            fault: None,
            has_warned: false,
        }) as _
    }))
}

struct Integrand<'a> {
    geometry: &'a Geometry,
    solution: &'a dyn Solution,
    scalars: &'a [ScalarField],
    rules: &'a Rules,
    formulas: &'a [(String, Formula)],
    sources: &'a [Vec<usize>],
    uses_flow: bool,
    instant: At<'static>,
}

impl Integrand<'_> {
    /// An integrand without a value makes its own sum NaN, and the first such fault is kept.
    fn add_cell(
        &self,
        cell: usize,
        (sums, fault): &mut (Vec<f64>, Option<Error>),
        [fields, inputs]: &mut [Vec<f64>; 2],
    ) {
        let map = CellMap::new(self.geometry, cell);
        for &(xi, weight) in self.rules.of(map.kind) {
            let point = map.at(xi);
            fields.clear();
            fields.extend(if self.uses_flow { self.solution.values(cell, xi) } else { [0.0; FLOW.len()] });
            fields.extend(self.scalars.iter().map(|scalar| scalar.at(self.geometry, cell, xi)));
            map.evaluate(&point, self.instant, |at| {
                for (((_, formula), sources), sum) in self.formulas.iter().zip(self.sources).zip(&mut *sums) {
                    inputs.clear();
                    inputs.extend(sources.iter().map(|&source| fields[source]));
                    match formula.expr.eval(&At { inputs, ..*at }) {
                        Ok(value) => *sum += weight * point.volume * value,
                        Err(error) => (*sum, *fault) = (f64::NAN, fault.take().or(Some(error))),
                    }
                }
            });
        }
    }
}

impl Integrals<'_> {
    fn warn_of_gap(&mut self) {
        if let Some(error) = self.fault.as_ref().filter(|_| !std::mem::replace(&mut self.has_warned, true)) {
            self.mesh.comm.warn(format!("{error}, so the integral has no value there"));
        }
    }
}

impl Monitor for Integrals<'_> {
    fn update(&mut self, flow: &mut Flow, _: &[f64], row: &mut Row) -> Result<()> {
        let (geometry, formulas) = (&self.mesh.geometry, &self.case.monitor.integrals);
        let instant = self.case.at_time(flow.time)?;
        let (solution, scalars) = (flow.scheme.solution(), flow.scheme.scalars());
        let (rules, sources) = (&self.rules, &self.sources);
        let uses_flow = sources.iter().flatten().any(|&source| source < FLOW.len());
        let integrand = Integrand { geometry, solution, scalars, rules, formulas, sources, uses_flow, instant };
        self.tasks.par_iter_mut().enumerate().on_threads(|(task, found)| {
            found.0.fill(0.0);
            let cells = (task * CELLS_PER_TASK..geometry.owned_cells).take(CELLS_PER_TASK);
            let mut buffers = Default::default();
            cells.for_each(|cell| integrand.add_cell(cell, found, &mut buffers));
        });
        let fault = self.tasks.iter_mut().fold(None, |first, (_, fault)| first.or(fault.take()));
        // Once a run is under way, a monitor must not end it.
        self.fault = match self.mesh.comm.agree(fault.map_or(Ok(()), Err)) {
            Err(error) if flow.step == 0 => return Err(error),
            found => found.err(),
        };
        if !self.case.time.is_steady() {
            self.warn_of_gap();
        }
        for (k, share) in self.shares.iter_mut().enumerate() {
            *share = self.tasks.iter().map(|(sums, _)| sums[k]).sum();
        }
        self.mesh.comm.sum_into(&self.shares, &mut self.last);
        formulas.iter().zip(&self.last).for_each(|((name, _), &value)| row.push(&["integral", name], value));
        Ok(())
    }

    /// The iterates of a steady solve are no answer yet, so only its end gets the warning.
    fn conclude(&mut self, _: &mut Flow, _: &mut Summary) -> Result<()> {
        self.warn_of_gap();
        Ok(())
    }

    fn summarise(&self, summary: &mut Summary) {
        let names = self.case.monitor.integrals.iter().map(|(name, _)| name.clone());
        summary.integrals = to_map(names.zip(self.last.clone()).filter(|(_, value)| value.is_finite()));
    }
}
