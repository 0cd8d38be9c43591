//! The page of a study.

use std::path::Path;

use super::chart::{Chart, Points, Style};
use super::columns::Columns;
use super::page::{Page, grid, listing, notice, table};
use super::picture::{Canvas, gallery};
use super::{Settings, curves, pictures, profiles, spread, title};
use crate::Result;
use crate::output::{ERRORS, LINES, RADIAL, Status};
use crate::readback::FIELDS;
use crate::readback::Snapshots;
use crate::study::{Row, Table, cesaro_file};
use crate::text::short;

/// A chart has no more distinct colours.
const MOST_CURVES: usize = 10;
const MOST_PICTURES: usize = 12;
const MOST_CESARO_GROUPS: usize = 4;

/// A column against h or dt, with a curve per group.
fn refinement(study: &Table, column: &str, title: &str, is_error: bool) -> Chart {
    let x_label = if study.measure() == Some("h") { "h" } else { "dt" };
    let mut chart = Chart::new(title, x_label).log([true, is_error]);
    // For each whole order, the lowest curve that has about that order.
    let mut slopes = std::collections::BTreeMap::<i32, [(f64, f64); 2]>::new();
    for group in study.groups() {
        let point = |(row, size): (usize, f64)| Some((size, study.rows[row].get(column)?));
        let points: Points = study.sequence(&group).into_iter().filter_map(point).collect();
        if let (true, &[.., coarse, fine]) = (is_error, &points[..]) {
            let order = ((coarse.1 / fine.1).ln() / (coarse.0 / fine.0).ln()).round() as i32;
            let ends = [fine, points[0]];
            slopes
                .entry(order)
                .and_modify(|lowest| *lowest = if fine.1 < lowest[0].1 { ends } else { *lowest })
                .or_insert(ends);
        }
        chart.add(group.label, points, Style::Marked);
    }
    for (order, [(x, y), (until, _)]) in slopes.into_iter().filter(|(order, _)| (1..=8).contains(order)) {
        let shift = (until / x).powf(0.08);
        chart.add_slope(format!("order {order}"), order.into(), (x * shift, y), until);
    }
    chart
}

fn convergence(study: &Table) -> Vec<Chart> {
    let against = if study.rows.iter().any(|row| row.against_finest) { "finest run" } else { "exact solution" };
    let error = |field| refinement(study, &format!("error.{field}"), &format!("Error of the {field}"), true);
    let mut charts: Vec<Chart> =
        FIELDS.map(|field| error(field).note(format!("In the L2 norm, against the {against}."))).into();
    charts.extend((!study.is_driven()).then(|| refinement(study, "energy.loss_percent", "Energy loss in %", false)));
    let forces = study
        .monitors()
        .into_iter()
        .filter(|name| ["force.", "torque.", "derived."].iter().any(|kind| name.starts_with(kind)));
    charts.extend(forces.map(|name| refinement(study, name, name, false)));
    charts
}

/// A few of the runs that have begun, and a note if those are not all.
fn choose<'a>(study: &'a Table, folder: &Path, file: &str, most: usize) -> (Vec<&'a Row>, String) {
    let ordered = study.groups().into_iter().flat_map(|group| group.rows).map(|row| &study.rows[row]);
    let begun: Vec<&Row> = ordered.filter(|row| folder.join(&row.folder).join(file).exists()).collect();
    let note = if begun.len() > most { format!("{most} of {} runs.", begun.len()) } else { String::new() };
    (spread(begun.len(), most).into_iter().map(|index| begun[index]).collect(), note)
}

fn energy(study: &Table, folder: &Path) -> Vec<Chart> {
    let (rows, note) = choose(study, folder, "history.csv", MOST_CURVES);
    let read = |row: &Row, file: &str| Columns::read(&folder.join(&row.folder).join(file));
    let histories: Vec<Columns> = rows.iter().map(|row| read(row, "history.csv")).collect();
    let Some(first) = histories.first() else { return Vec::new() };
    let initial = |history: &Columns| history.get("energy").first().copied().unwrap_or(0.0);
    let is_relative = histories.iter().all(|history| initial(history) > 0.0);
    let title = if is_relative { "Kinetic energy over its initial value" } else { "Kinetic energy" };
    let mut charts = Vec::new();
    for (title, column) in [(title, "energy"), ("Enstrophy", "enstrophy"), ("Top speed", "max_speed")] {
        // Runs that blow up leave the chart at the top, unless there are no others.
        let is_wild = histories.iter().all(|history| history.blows_up(column));
        let unit = |history: &Columns| if is_relative && column == "energy" { initial(history) } else { 1.0 };
        let tame = histories.iter().filter(|history| !history.blows_up(column));
        let top =
            tame.flat_map(|history| history.get(column).iter().map(|value| value / unit(history))).reduce(f64::max);
        let ceiling = top.filter(|&top| top > 0.0).map_or(f64::INFINITY, |top| 1.5 * top);
        let mut chart = Chart::new(title, first.clock().1).note(&note).log([false, is_wild]);
        for (row, history) in rows.iter().zip(&histories) {
            let curve = history.curve(column).map(|(time, value)| (time, value / unit(history)));
            chart.add(study.label(row, None), curve.filter(|&(_, value)| value <= ceiling), Style::Line);
        }
        charts.push(chart);
    }
    let last_spectrum = |row: &&Row| Some((study.label(row, None), read(row, "spectrum.csv").spectra().pop()?.1));
    let is_2d = first.get("momentum.z").is_empty();
    charts.push(curves::spectra(
        "Last energy spectrum",
        rows.iter().filter(|row| row.status != Some(Status::Failed)).filter_map(last_spectrum).collect(),
        is_2d,
    ));
    charts
}

/// How each run settled, or left the exact solution.
fn course(study: &Table, folder: &Path) -> [Chart; 2] {
    let (rows, note) = choose(study, folder, "history.csv", MOST_CURVES);
    let curves =
        [("Relative change per time", "history.csv", "change"), ("Relative error of the velocity", ERRORS, "relative")];
    curves.map(|(title, file, column)| {
        let mut chart = Chart::new(title, "time").note(&note).log([false, true]);
        for row in &rows {
            let file = Columns::read(&folder.join(&row.folder).join(file));
            if file.clock().0 == "time" {
                chart.add(study.label(row, None), file.pairs("time", column), Style::Line);
            }
        }
        chart
    })
}

/// The runs' last profiles, each kind in one chart.
fn overlays(study: &Table, folder: &Path) -> Vec<Chart> {
    let (rows, note) = choose(study, folder, "history.csv", MOST_CURVES);
    let label = |row: &Row| match row.get("time").filter(|_| row.status != Some(Status::Finished)) {
        Some(time) => format!("{} (only to {})", study.label(row, None), short(time, 4)),
        None => study.label(row, None),
    };
    // The last profile of a run that blew up would flatten the others.
    let runs: Vec<_> = rows
        .iter()
        .filter(|row| row.status != Some(Status::Failed))
        .map(|row| (label(row), folder.join(&row.folder)))
        .collect();
    let Some((_, first)) = runs.first() else { return Vec::new() };
    let mut charts = Vec::new();
    for (series, place, x, parts) in
        [(RADIAL, "Around", "r", &["swirl", "radial"][..]), (LINES, "Along", "s", &["u", "v", "w"])]
    {
        for (name, file) in profiles::files(first, series) {
            let read = |(_, run): &(String, std::path::PathBuf)| {
                Columns::read(&run.join(series.folder).join(format!("{name}.csv")))
            };
            let files: Vec<Columns> = runs.iter().map(read).collect();
            for column in profiles::components(&file, parts) {
                let mut chart = Chart::new(format!("{place} {name}: {column}"), x).note(format!("At the end. {note}"));
                for ((label, _), file) in runs.iter().zip(&files) {
                    chart.add(label, file.at_each_time(x, column).pop().unwrap_or_default().1, Style::Line);
                }
                if series.folder == RADIAL.folder {
                    profiles::add_exact(&mut chart, first, &name, column);
                }
                charts.push(chart);
            }
        }
    }
    if let Some((file, axis)) = profiles::mean_profile(first) {
        for column in [["u", "v", "w"], ["uu", "vv", "ww"]].iter().flat_map(|names| profiles::components(&file, names))
        {
            let mut chart = Chart::new(format!("Mean profile: {column}"), axis).note(&note);
            for (label, (file, _)) in runs.iter().filter_map(|(label, run)| Some((label, profiles::mean_profile(run)?)))
            {
                chart.add(label, file.pairs(axis, column), Style::Line);
            }
            charts.push(chart);
        }
    }
    charts
}

fn last_fields(study: &Table, folder: &Path, settings: &Settings) -> Result<String> {
    let (rows, note) = choose(study, folder, "fields.vtkhdf", MOST_PICTURES);
    let (mut figures, mut across, mut plane) = ([String::new(), String::new()], 1, String::new());
    for row in &rows {
        let mesh = Snapshots::open(&folder.join(&row.folder).join("fields.vtkhdf"))?;
        let (canvas, mut caption) = (Canvas::new(&mesh, settings)?, study.label(row, None));
        if let Some(&time) = mesh.times.last().filter(|_| row.status != Some(Status::Finished)) {
            caption += &format!(" (only to {})", short(time, 4));
        }
        for (figures, name) in figures.iter_mut().zip(["velocity", "vorticity"]) {
            *figures += &canvas.picture(name, mesh.last(), &caption, &format!("{}-{name}", row.folder))?;
        }
        (across, plane) = (
            canvas.across(if rows.len().is_multiple_of(3) && study.groups()[0].rows.len() != 4 {
                3
            } else {
                rows.len()
            }),
            canvas.plane,
        );
    }
    let galleries = ["Speed", "Vorticity"].into_iter().zip(figures);
    Ok(galleries
        .map(|(title, figures)| gallery(title, &format!("At the end {plane} {note}"), across, &figures))
        .collect())
}

fn cesaro_fields(study: &Table, folder: &Path, settings: &Settings) -> Result<String> {
    let (mut figures, mut across, mut plane) = (String::new(), 1, String::new());
    let groups = study.groups().into_iter().enumerate().filter(|&(index, _)| folder.join(cesaro_file(index)).exists());
    for (index, group) in groups.take(MOST_CESARO_GROUPS) {
        let mesh = Snapshots::open(&folder.join(cesaro_file(index)))?;
        let canvas = Canvas::new(&mesh, settings)?;
        for (name, title) in [("mean_velocity", "Speed of the mean"), ("variance", "Variance")] {
            let caption = if group.label.is_empty() { title.into() } else { format!("{title}, {}", group.label) };
            figures += &canvas.picture(name, 0, &caption, &format!("cesaro-{}-{name}", index + 1))?;
        }
        (across, plane) = (canvas.across(4), canvas.plane);
    }
    Ok(gallery("Over all meshes", &plane, across, &figures))
}

pub fn page(folder: &Path, settings: &Settings) -> Result<Page> {
    let study = Table::read(folder)?;
    let count = |status| study.rows.iter().filter(|row| row.status == Some(status)).count();
    let (all, finished, failed) = (study.rows.len(), count(Status::Finished), count(Status::Failed));
    let failures = study.rows.iter().filter(|row| row.status == Some(Status::Failed));
    let failures = failures.map(|row| notice(&format!("{} failed: {}", study.label(row, None), row.message)));
    let cesaro = [
        refinement(&study, "cesaro.mean_error", "Error of the mean", true)
            .note("In the L2 norm, against the mean over all meshes."),
        refinement(&study, "cesaro.variance_error", "Error of the variance", true).note("In the L1 norm."),
    ];
    let first_case = choose(&study, folder, "case.toml", 1).0.into_iter().filter_map(|row| {
        let name = format!("{}/case.toml", row.folder);
        Some(listing(&name, &std::fs::read_to_string(folder.join(&name)).ok()?))
    });
    Ok(Page {
        title: title(folder),
        subtitle: format!(
            "A study of {} over {}: {finished} of {all} runs finished",
            study.case,
            study.keys.join(", ")
        ),
        status: match finished + failed {
            _ if failed == all => "failed",
            ended if ended == all => "finished",
            _ => "unfinished",
        },
        lead: failures.take(MOST_CURVES).collect(),
        sections: vec![
            ("Convergence", grid(convergence(&study))),
            ("Tables", study.views().iter().map(|(caption, rows)| table(caption, rows)).collect()),
            ("Profiles", grid(overlays(&study, folder))),
            ("Steadiness", grid(course(&study, folder))),
            ("Energy", grid(energy(&study, folder))),
            ("Fields", pictures(|| last_fields(&study, folder, settings))?),
            ("Cesaro means", grid(cesaro) + &pictures(|| cesaro_fields(&study, folder, settings))?),
            ("Case", first_case.collect()),
        ],
    })
}
