//! The page of one run.

use std::path::Path;

use super::columns::Columns;
use super::page::{Page, grid, heading, listing, notice, table, tiles};
use super::picture::{Canvas, gallery};
use super::{Settings, curves, pictures, profiles, spread, title};
use crate::Result;
use crate::output::{AVERAGE, Summary};
use crate::readback::Snapshots;
use crate::study::status_word;
use crate::text::{number, short};

const MOST_TIMES: usize = 4;
/// These fields come first.
const MAIN_FIELDS: [&str; 3] = ["velocity", "vorticity", "pressure"];

fn headline(summary: Option<&Summary>, history: &Columns) -> String {
    let (is_steady, last) = (history.clock().0 == "step", |name: &str| history.get(name).last().copied());
    let mut figures = vec![
        ("Time", last("time").filter(|_| !is_steady).map(|time| short(time, 6))),
        (if is_steady { "Iterations" } else { "Steps" }, last("step").map(|step| step.to_string())),
        ("Energy", last("energy").map(|energy| number(energy, 5))),
        ("Top speed", last("max_speed").map(|speed| number(speed, 4))),
    ];
    if let Some(Summary { energy, error, wall, solver, memory, h, steady, driven, left_exact_at, .. }) = summary {
        // The summaries of the first release do not say whether the flow was driven.
        let works = |name: &str| history.get(name).iter().any(|&work| work.abs() > 1e-9 * energy.initial);
        let is_driven = *driven || is_steady || works("budget.forcing") || works("budget.boundary_flux");
        let loss = energy.loss_percent.filter(|_| !is_driven);
        let norm = |norm: Option<f64>| norm.map(|norm| format!("{norm:.3e}"));
        figures.extend([
            ("Steady from", last("time").filter(|_| *steady).map(|time| format!("t = {}", short(time, 6)))),
            ("Left the exact solution by", left_exact_at.map(|time| format!("t = {}", short(time, 6)))),
            (
                if loss.is_some_and(|loss| loss < 0.0) { "Energy gain" } else { "Energy loss" },
                loss.map(|loss| format!("{}%", number(loss.abs(), 4))),
            ),
            ("Velocity error", norm(error.velocity)),
            ("Pressure error", norm(error.pressure)),
            ("Vorticity error", norm(error.vorticity)),
            ("Divergence", norm(error.divergence)),
            ("Largest cell diameter", Some(short(*h, 4))),
            ("Wall time", Some(format!("{} s", number(wall.total, 3)))),
            ("Per step", Some(format!("{} ms", number(1e3 * wall.per_step, 3)))),
            ("Krylov iterations per step", Some(short(solver.mean_iterations, 3))),
            ("Peak memory per rank", Some(format!("{:.0} MB", memory.peak_rank_mb))),
        ]);
    }
    let figures: Vec<_> = figures.into_iter().filter_map(|(name, value)| Some((name, value?))).collect();
    if figures.is_empty() { String::new() } else { tiles(&figures) }
}

/// The last values of the monitors, and the points of separation.
fn last_monitors(summary: &Summary) -> String {
    let list = |values: &[f64]| values.iter().map(|&value| number(value, 6)).collect::<Vec<_>>().join(", ");
    let mut rows = vec![vec!["Monitor".to_owned(), "Value".to_owned()]];
    rows.extend(summary.forces.iter().map(|(name, force)| vec![format!("Force on {name}"), list(force)]));
    rows.extend(summary.flow_rates.iter().map(|(name, &rate)| vec![format!("Flow out through {name}"), list(&[rate])]));
    let axes = if summary.dimension == 2 { 2.. } else { 0.. };
    rows.extend(
        summary.torques.iter().map(|(name, torque)| vec![format!("Torque on {name}"), list(&torque[axes.clone()])]),
    );
    rows.extend(summary.bulk_force.iter().map(|force| vec!["Bulk force".into(), list(force)]));
    for (name, of) in &summary.scalars {
        rows.push(vec![format!("Least, largest and total {name}"), list(&[of.min, of.max, of.total])]);
        rows.extend(summary.error.scalars.get(name).map(|&error| vec![format!("Error of {name}"), list(&[error])]));
    }
    for (group, outflows) in &summary.fluxes {
        rows.extend(
            outflows.iter().map(|(name, &outflow)| vec![format!("{name} out through {group}"), list(&[outflow])]),
        );
    }
    rows.extend(summary.integrals.iter().map(|(name, &value)| vec![format!("Integral {name}"), list(&[value])]));
    rows.extend(summary.derived.iter().map(|(name, &value)| vec![name.clone(), list(&[value])]));
    for (name, probe) in &summary.probes {
        rows.push(vec![format!("Velocity at {name}"), list(&probe.velocity)]);
        rows.extend(probe.pressure.map(|pressure| vec![format!("Pressure at {name}"), list(&[pressure])]));
        rows.extend(probe.scalars.iter().map(|(scalar, &value)| vec![format!("{scalar} at {name}"), list(&[value])]));
    }
    for (what, walls) in [("Separation", &summary.separation), ("Reattachment", &summary.reattachment)] {
        rows.extend(
            walls
                .iter()
                .flat_map(|(name, points)| points.iter().map(move |x| vec![format!("{what} on {name}"), list(x)])),
        );
    }
    if rows.len() > 1 { table("At the last step.", &rows) } else { String::new() }
}

/// The statistics of the monitored columns.
fn statistics(summary: &Summary) -> String {
    let Some(window) = summary.average.filter(|_| !summary.averages.is_empty()) else { return String::new() };
    let mut rows = vec![["Column", "Mean", "Rms", "Least", "Largest", "Frequency"].map(String::from).to_vec()];
    for (name, of) in &summary.averages {
        let figures = [of.mean, of.rms, of.min, of.max, of.frequency].map(|value| number(value, 5));
        rows.push([name.clone()].into_iter().chain(figures).collect());
    }
    table(&format!("From t = {} to {}.", short(window.start, 6), short(window.end, 6)), &rows)
}

fn mean_fields(path: &Path, settings: &Settings, scalars: &[&str]) -> Result<String> {
    let mesh = Snapshots::open(path)?;
    let canvas = Canvas::new(&mesh, settings)?;
    let shown = [("velocity", "Speed of the mean"), ("pressure", "Mean pressure"), ("uu", "uu"), ("uv", "uv")];
    let shown = shown
        .into_iter()
        .chain(scalars.iter().map(|&name| (name, name)))
        .filter(|(name, _)| mesh.names().any(|known| known == *name));
    let figures = shown.map(|(name, caption)| canvas.picture(name, 0, caption, &format!("average-{name}")));
    Ok(gallery("Averages in time", &canvas.plane, canvas.across(4), &figures.collect::<Result<String>>()?))
}

fn fields(folder: &Path, settings: &Settings, is_steady: bool, scalars: &[&str]) -> Result<String> {
    let mesh = Snapshots::open(&folder.join("fields.vtkhdf"))?;
    let canvas = Canvas::new(&mesh, settings)?;
    let mut names: Vec<&str> = mesh.names().collect();
    names.sort_by_key(|name| MAIN_FIELDS.iter().position(|main| main == name).unwrap_or(MAIN_FIELDS.len()));
    let title = |name: &str| match name {
        "velocity" => heading("speed"),
        name if scalars.contains(&name) => name.to_owned(),
        name => heading(name),
    };
    let draw =
        |name: &str, index: usize, caption: &str| canvas.picture(name, index, caption, &format!("{name}-{index:04}"));
    // A run with few snapshots shows its last fields side by side.
    if is_steady || mesh.times.len() <= 2 {
        let figures = names.iter().map(|name| draw(name, mesh.last(), &title(name))).collect::<Result<String>>()?;
        let caption = mesh
            .times
            .last()
            .map(|&time| format!("{} {}", if is_steady { "Iteration" } else { "t =" }, short(time, 6)));
        return Ok(gallery(&caption.unwrap_or_default(), &canvas.plane, canvas.across(names.len()), &figures));
    }
    let row = |name: &&str| {
        // A field that is zero at the start, as the pressure is, leaves its place to a later time.
        let first = usize::from(mesh.field(name, 0)?.values.windows(2).all(|pair| pair[0] == pair[1]));
        let shown: Vec<usize> = spread(mesh.times.len() - first, MOST_TIMES).into_iter().map(|k| first + k).collect();
        let figures = shown.iter().map(|&index| draw(name, index, &format!("t = {}", short(mesh.times[index], 4))));
        Ok(gallery(&title(name), &canvas.plane, canvas.across(shown.len()), &figures.collect::<Result<String>>()?))
    };
    names.iter().map(row).collect()
}

pub fn page(folder: &Path, settings: &Settings) -> Result<Page> {
    let text = |name: &str| std::fs::read_to_string(folder.join(name)).ok();
    let summary: Option<Summary> = text("summary.json").and_then(|text| serde_json::from_str(&text).ok());
    let history = Columns::read(&folder.join("history.csv"));
    let (is_steady, is_2d) = (history.clock().0 == "step", history.get("momentum.z").is_empty());
    let (subtitle, remark) = match &summary {
        Some(Summary { scheme, dimension, cells, unknowns, ranks, threads, failure, .. }) => (
            format!(
                "{scheme} scheme, {dimension}D, {cells} cells, {unknowns} unknowns, {ranks} rank(s) x {threads} thread(s)"
            ),
            failure.as_ref().map(|failure| format!("The run failed: {}", failure.message)),
        ),
        None => {
            ("The results so far".into(), Some("There is no summary: the run is still going, or was killed.".into()))
        }
    };
    let warnings = summary.iter().flat_map(|summary| &summary.warnings).map(|warning| format!("Warning: {warning}"));
    let notices: String = remark.into_iter().chain(warnings).map(|text| notice(&text)).collect();
    let sources = ["case.toml", "summary.json"].into_iter().filter_map(|name| Some(listing(name, &text(name)?)));
    let has_fields = folder.join("fields.vtkhdf").exists();
    let mut averages =
        summary.as_ref().map(statistics).unwrap_or_default() + &grid(profiles::averaged(folder, &history.scalars()));
    if folder.join(AVERAGE).exists() {
        averages += &pictures(|| mean_fields(&folder.join(AVERAGE), settings, &history.scalars()))?;
    }
    Ok(Page {
        title: title(folder),
        subtitle,
        status: summary.as_ref().map_or("unfinished", |summary| status_word(summary.status)),
        lead: notices + &headline(summary.as_ref(), &history),
        sections: vec![
            (
                "Fields",
                if has_fields {
                    pictures(|| fields(folder, settings, is_steady, &history.scalars()))?
                } else {
                    String::new()
                },
            ),
            ("Energy", grid(curves::energy(&history))),
            ("Spectra", grid(curves::cascade(&Columns::read(&folder.join("spectrum.csv")), &history, is_2d))),
            (
                "Forces and probes",
                summary.as_ref().map(last_monitors).unwrap_or_default() + &grid(curves::monitors(&history)),
            ),
            ("Scalars", grid(curves::scalars(&history))),
            ("Profiles", grid(profiles::sampled(folder, is_steady, is_2d))),
            ("Averages", averages),
            ("Diagnostics", grid([profiles::errors(folder)].into_iter().chain(curves::diagnostics(&history)))),
            ("Case", sources.collect()),
        ],
    })
}
