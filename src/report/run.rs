//! The page of one run.

use std::path::Path;

use super::columns::Columns;
use super::page::{Page, grid, heading, listing, notice, table, tiles};
use super::picture::{Canvas, gallery};
use super::{Settings, curves, pictures, spread, title};
use crate::Result;
use crate::output::Summary;
use crate::study::snapshots::Snapshots;
use crate::study::sweep::status_word;
use crate::study::text::{number, short};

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
    if let Some(Summary { energy, error, wall, solver, memory, h, .. }) = summary {
        let norm = |norm: Option<f64>| norm.map(|norm| format!("{norm:.3e}"));
        figures.extend([
            ("Energy loss", energy.loss_percent.map(|loss| format!("{}%", number(loss, 4)))),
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

/// The last forces and probes, and the points of separation.
fn last_monitors(summary: &Summary) -> String {
    let list = |values: &[f64]| values.iter().map(|&value| number(value, 6)).collect::<Vec<_>>().join(", ");
    let mut rows = vec![vec!["Monitor".to_owned(), "Value".to_owned()]];
    rows.extend(summary.forces.iter().map(|(name, force)| vec![format!("Force on {name}"), list(force)]));
    rows.extend(summary.flow_rates.iter().map(|(name, &rate)| vec![format!("Flow out through {name}"), list(&[rate])]));
    for (name, probe) in &summary.probes {
        rows.push(vec![format!("Velocity at {name}"), list(&probe.velocity)]);
        rows.extend(probe.pressure.map(|pressure| vec![format!("Pressure at {name}"), list(&[pressure])]));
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

fn fields(folder: &Path, settings: &Settings, is_steady: bool) -> Result<String> {
    let mesh = Snapshots::open(&folder.join("fields.vtkhdf"))?;
    let canvas = Canvas::new(&mesh, settings)?;
    let mut names: Vec<&str> = mesh.names().collect();
    names.sort_by_key(|name| MAIN_FIELDS.iter().position(|main| main == name).unwrap_or(MAIN_FIELDS.len()));
    let title = |name: &str| heading(if name == "velocity" { "speed" } else { name });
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
    let shown = spread(mesh.times.len(), MOST_TIMES);
    let row = |name: &&str| {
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
    Ok(Page {
        title: title(folder),
        subtitle,
        status: summary.as_ref().map_or("unfinished", |summary| status_word(summary.status)),
        lead: notices + &headline(summary.as_ref(), &history),
        sections: vec![
            ("Fields", if has_fields { pictures(|| fields(folder, settings, is_steady))? } else { String::new() }),
            ("Energy", grid(curves::energy(&history))),
            ("Spectra", grid(curves::cascade(&Columns::read(&folder.join("spectrum.csv")), &history, is_2d))),
            (
                "Forces and probes",
                summary.as_ref().map(last_monitors).unwrap_or_default() + &grid(curves::monitors(&history)),
            ),
            ("Diagnostics", grid(curves::diagnostics(&history))),
            ("Case", sources.collect()),
        ],
    })
}
