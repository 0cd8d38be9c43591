//! The charts of the files that monitors write at snapshots: lines, radial profiles, surfaces, mean profiles and errors.

use std::path::Path;

use super::chart::{Chart, Points, Style};
use super::columns::Columns;
use super::spread;
use crate::output::{ERRORS, EXACT_RADIAL, LINES, NamedSeries, PROFILE, RADIAL, SURFACES};
use crate::text::short;

const MOST_TIMES: usize = 6;
/// A component that is this much smaller than its vector is the solver's noise.
const NOISE: f64 = 1e-7;

/// The name and the contents of each of a series' files.
pub fn files(folder: &Path, series: NamedSeries) -> Vec<(String, Columns)> {
    let read = |path: std::path::PathBuf| {
        (path.file_stem().unwrap_or_default().to_string_lossy().into_owned(), Columns::read(&path))
    };
    series.files(folder).into_iter().map(read).collect()
}

/// Those of a vector's components that are more than noise.
pub fn components<'a>(file: &Columns, names: &[&'a str]) -> Vec<&'a str> {
    let size = |name: &str| file.get(name).iter().fold(0.0, |size: f64, value| size.max(value.abs()));
    let largest = names.iter().map(|name| size(name)).fold(0.0, f64::max);
    names.iter().copied().filter(|name| size(name) > NOISE * largest).collect()
}

/// A column along another at a few times. A steady solve has only its last.
fn at_times(title: String, x_label: &'static str, curves: Vec<(f64, Points)>, is_steady: bool) -> Chart {
    let mut chart = Chart::new(title, x_label);
    // The initial state may lack a pressure, or any flow.
    let curves: Vec<_> =
        curves.into_iter().filter(|(_, points)| points.iter().any(|point| point.1.abs() > 0.0)).collect();
    if is_steady {
        curves.last().into_iter().for_each(|(_, points)| chart.add("", points.iter().copied(), Style::Line));
        return chart;
    }
    for (time, points) in spread(curves.len(), MOST_TIMES).into_iter().map(|index| &curves[index]) {
        chart.add(format!("t = {}", short(*time, 4)), points.iter().copied(), Style::Line);
    }
    chart.sequence()
}

/// Adds the last exact profile that a run has written beside a radial one.
pub fn add_exact(chart: &mut Chart, folder: &Path, name: &str, column: &str) {
    let all = Columns::read(&folder.join(EXACT_RADIAL.folder).join(format!("{name}.csv"))).at_each_time("r", column);
    if let (Some((_, first)), Some((time, last))) = (all.first(), all.last()) {
        let label = if first == last { "exact".into() } else { format!("exact at t = {}", short(*time, 4)) };
        chart.add(label, last.iter().copied(), Style::Exact);
    }
}

fn radial(folder: &Path, is_steady: bool) -> Vec<Chart> {
    let mut charts = Vec::new();
    for (name, file) in files(folder, RADIAL) {
        for column in components(&file, &["swirl", "radial"]).into_iter().chain(["pressure"]) {
            let chart = at_times(format!("Around {name}: {column}"), "r", file.at_each_time("r", column), is_steady);
            let mut chart = chart.note("The mean over each circle.");
            // The two pressures may have different levels.
            if column != "pressure" {
                add_exact(&mut chart, folder, &name, column);
            }
            charts.push(chart);
        }
    }
    charts
}

fn lines(folder: &Path, is_steady: bool) -> Vec<Chart> {
    let mut charts = Vec::new();
    for (name, file) in files(folder, LINES) {
        for column in components(&file, &["u", "v", "w"]).into_iter().chain(file.after("w")) {
            let curves = file.at_each_time("s", column);
            charts.push(at_times(format!("Along {name}: {column}"), "distance along the line", curves, is_steady));
        }
    }
    charts
}

/// In 2D the rows follow the wall, and their areas are lengths. In 3D each point is a dot over x.
fn surfaces(folder: &Path, is_steady: bool, is_2d: bool) -> Vec<Chart> {
    let mut charts = Vec::new();
    for (name, file) in files(folder, SURFACES) {
        for column in ["pressure"].into_iter().chain(components(&file, &["shear.x", "shear.y", "shear.z"])) {
            let title = format!("On {name}: {column}");
            if !is_2d {
                let mut chart = Chart::new(title, "x").note("At the end.");
                chart.add("", file.at_each_time("x", column).pop().unwrap_or_default().1, Style::Dots);
                charts.push(chart);
                continue;
            }
            let mut curves = file.at_each_time("area", column);
            for (_, points) in &mut curves {
                let mut distance = -0.5 * points.first().map_or(0.0, |point| point.0);
                for (area, _) in points {
                    (*area, distance) = (distance + 0.5 * *area, distance + *area);
                }
            }
            // The initial state is no solution of the equations.
            curves.retain(|(time, _)| *time > 0.0);
            let start =
                [file.get("x"), file.get("y")].map(|all| short(all.first().copied().unwrap_or(0.0), 4)).join(", ");
            let note = format!("From ({start}), with the fluid on the left.");
            charts.push(at_times(title, "distance along the boundary", curves, is_steady).note(note));
        }
    }
    charts
}

pub fn sampled(folder: &Path, is_steady: bool, is_2d: bool) -> Vec<Chart> {
    [radial(folder, is_steady), lines(folder, is_steady), surfaces(folder, is_steady, is_2d)]
        .into_iter()
        .flatten()
        .collect()
}

/// `profile.csv` and its axis, if it has just one.
pub fn mean_profile(folder: &Path) -> Option<(Columns, &'static str)> {
    let file = Columns::read(&folder.join(PROFILE));
    let axis =
        ["x", "y", "z"].into_iter().find(|axis| file.names.get(..2).is_some_and(|names| names == [axis, "u"]))?;
    Some((file, axis))
}

pub fn averaged(folder: &Path, scalars: &[&str]) -> Vec<Chart> {
    let Some((file, axis)) = mean_profile(folder) else { return Vec::new() };
    let mut charts = ["Mean velocity", "Root-mean-square fluctuations", "Reynolds shear stresses"]
        .map(|title| Chart::new(title, axis));
    components(&file, &["u", "v", "w"])
        .into_iter()
        .for_each(|name| charts[0].add(name, file.pairs(axis, name), Style::Line));
    for name in components(&file, &["uu", "vv", "ww", "uv", "uw", "vw"]) {
        match name.split_at(1) {
            (a, b) if a == b => {
                charts[1].add(a, file.pairs(axis, name).map(|(x, square)| (x, square.sqrt())), Style::Line)
            }
            _ => charts[2].add(name, file.pairs(axis, name), Style::Line),
        }
    }
    let of_scalar = |name: &&str| {
        let mut chart = Chart::new(format!("Mean and rms of {name}"), axis);
        chart.add("mean", file.pairs(axis, name), Style::Line);
        chart.add("rms", file.pairs(axis, &name.repeat(2)).map(|(x, square)| (x, square.sqrt())), Style::Line);
        chart
    };
    charts.into_iter().chain(scalars.iter().map(of_scalar)).collect()
}

pub fn errors(folder: &Path) -> Chart {
    let file = Columns::read(&folder.join(ERRORS));
    let mut chart =
        Chart::new("Errors over time", "time").note("In the L2 norm, against the exact solution.").log([false, true]);
    ["velocity", "pressure", "vorticity"]
        .into_iter()
        .chain(file.after("relative"))
        .for_each(|name| chart.add(name, file.pairs("time", name), Style::Marked));
    chart
}
