//! The charts of one run's history and spectra.

use super::chart::{Chart, Points, Style};
use super::columns::Columns;
use super::page::heading;
use super::spread;
use crate::text::short;

const MOST_SPECTRA: usize = 6;
/// Columns and families of columns that have a place of their own, or none.
const PLACED: [&str; 20] = [
    "scalar",
    "flux",
    "step",
    "time",
    "dt",
    "energy",
    "enstrophy",
    "max_speed",
    "divergence",
    "iterations",
    "change",
    "budget",
    "enstrophy_budget",
    "force",
    "probe",
    "torque",
    "flow_rate",
    "bulk_force",
    "integral",
    "derived",
];

/// The named columns, each under its label. Curves that blow up are shown by their size, on a logarithmic axis.
fn chart(history: &Columns, title: &str, curves: &[(&str, &str)]) -> Chart {
    let is_wild = history.blows_up("energy") && curves.iter().any(|(name, _)| history.blows_up(name));
    let is_signed = curves.iter().any(|(name, _)| history.get(name).iter().any(|&value| value < 0.0));
    let title = if is_wild && is_signed { format!("{title}, in absolute value") } else { title.into() };
    let mut chart = Chart::new(title, history.clock().1).log([false, is_wild]);
    for &(name, label) in curves {
        chart.add(label, history.curve(name).map(|(t, y)| (t, if is_wild { y.abs() } else { y })), Style::Line);
    }
    chart
}

/// The rows at the start whose spike would flatten the rest of a curve. They lie within its first tenth.
fn start_up(values: &[f64]) -> usize {
    let (early, later) = values.split_at((values.len() / 10).max(3).min(values.len().saturating_sub(2)));
    let (low, high) =
        later.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &v| (low.min(v), high.max(v)));
    let margin = (high - low).max(0.02 * high.abs().max(low.abs()));
    early.iter().rposition(|&value| value < low - margin || value > high + margin).map_or(0, |last| last + 1)
}

/// As `chart`, without the spike of an impulsive start.
fn monitored(history: &Columns, title: &str, curves: &[(&str, &str)]) -> Chart {
    let skipped = curves.iter().map(|(name, _)| start_up(history.get(name))).max().unwrap_or(0);
    if skipped == 0 || history.blows_up("energy") {
        return chart(history, title, curves);
    }
    let note =
        format!("From step {} on; the start is off the scale.", history.get("step").get(skipped).unwrap_or(&0.0));
    let mut chart = Chart::new(title, history.clock().1).note(note);
    curves.iter().for_each(|&(name, label)| chart.add(label, history.curve(name).skip(skipped), Style::Line));
    chart
}

/// The columns `FAMILY.*`, each with the rest of its name.
fn family<'a>(history: &'a Columns, family: &str) -> Vec<(&'a str, &'a str)> {
    history
        .names
        .iter()
        .filter_map(|name| Some((name.as_str(), name.strip_prefix(family)?.strip_prefix('.')?)))
        .collect()
}

/// The running sums of a budget's terms.
fn budget(history: &Columns, name: &str, title: &str) -> Chart {
    let is_wild = history.blows_up("energy");
    let note = format!("What each term has added so far{}.", if is_wild { ", in absolute value" } else { "" });
    let mut chart = Chart::new(title, "time").note(note).log([false, is_wild]);
    let is_shown =
        |(name, _): &(&str, &str)| history.clock().0 == "time" && history.get(name).iter().any(|term| term.abs() > 0.0);
    for (name, label) in family(history, name).into_iter().filter(is_shown) {
        let sums = history.curve(name).filter(|(_, term)| !term.is_nan()).scan(0.0, |sum: &mut f64, (time, term)| {
            *sum += term;
            Some((time, if is_wild { sum.abs() } else { *sum }))
        });
        chart.add(label.replace('_', " "), sums, Style::Line);
    }
    chart
}

pub fn energy(history: &Columns) -> Vec<Chart> {
    vec![
        chart(history, "Kinetic energy", &[("energy", "")]),
        budget(history, "budget", "Energy budget"),
        chart(history, "Enstrophy", &[("enstrophy", "")]),
        budget(history, "enstrophy_budget", "Enstrophy budget"),
        chart(history, "Top speed", &[("max_speed", "")]),
    ]
}

/// Named spectra, with the slopes of the cascades beside the last.
pub fn spectra(title: &str, curves: Vec<(String, Points)>, is_2d: bool) -> Chart {
    let mut chart = Chart::new(title, "wavenumber").note("The energy in each shell.").log([true, true]);
    if let Some((_, last @ [_, .., (end, _)])) = curves.last().map(|(name, points)| (name, &points[..])) {
        let (peak, _) = last.iter().copied().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
        let from = (2.0 * peak).min(0.5 * end);
        let height = curves
            .iter()
            .flat_map(|(_, points)| points)
            .filter(|(k, _)| *k >= from)
            .map(|&(_, energy)| energy)
            .fold(0.0, f64::max);
        let (name, slope) = if is_2d { ("slope -3", -3.0) } else { ("slope -5/3", -5.0 / 3.0) };
        chart.add_slope(name, slope, (from, 3.0 * height), 0.7 * end);
    }
    for (name, points) in curves {
        chart.add(name, points, Style::Line);
    }
    chart
}

/// The spectra at a few times, and where the energy lies over time.
pub fn cascade(file: &Columns, history: &Columns, is_2d: bool) -> Vec<Chart> {
    let (all, unit) = (file.spectra(), if history.clock().0 == "step" { "iteration" } else { "t =" });
    let curve = |index: usize| (format!("{unit} {}", short(all[index].0, 4)), all[index].1.clone());
    let mut centre =
        Chart::new("Root-mean-square wavenumber", history.clock().1).note("It falls in an inverse cascade.");
    // The shells are too wide to tell the lowest modes apart, which the enstrophy does.
    let ratios = history.curve("enstrophy").zip(history.get("energy")).filter(|_| !all.is_empty());
    centre.add("", ratios.map(|((time, enstrophy), energy)| (time, (enstrophy / energy).sqrt())), Style::Line);
    vec![
        spectra("Energy spectrum", spread(all.len(), MOST_SPECTRA).into_iter().map(curve).collect(), is_2d).sequence(),
        centre,
    ]
}

/// The columns `KIND.NAME.PART`, each under its NAME.
fn parts(history: &Columns, kind: &str, part: &str, title: &str) -> Chart {
    let named = family(history, kind).into_iter();
    let curves: Vec<_> =
        named.filter_map(|(name, rest)| Some((name, rest.strip_suffix(part)?.strip_suffix('.')?))).collect();
    monitored(history, title, &curves)
}

/// Each scalar's range, total, outflows and probes.
pub fn scalars(history: &Columns) -> Vec<Chart> {
    let charts = |name: &str| {
        let [min, max, total] = ["min", "max", "total"].map(|figure| format!("scalar.{name}.{figure}"));
        [
            chart(history, &format!("Range of {name}"), &[(&min, "least"), (&max, "largest")]),
            chart(history, &format!("Total of {name}"), &[(&total, "")]),
            parts(history, "flux", name, &format!("Outflow of {name}")),
            parts(history, "probe", name, &format!("Probes: {name}")),
        ]
    };
    history.scalars().into_iter().flat_map(charts).collect()
}

/// A chart per derived column and integral, per component of the forces and torques, and per quantity at the probes.
pub fn monitors(history: &Columns) -> Vec<Chart> {
    let forces = ["x", "y", "z"].map(|part| ("force", part, format!("Force along {part}")));
    let torques = ["x", "y", "z"].map(|part| ("torque", part, format!("Torque about {part}")));
    let quantities = ["u", "v", "w", "pressure", "vorticity", "vorticity.x", "vorticity.y", "vorticity.z"];
    let probes = quantities.map(|part| ("probe", part, format!("Probes: {part}")));
    let one = |(kind, part, title): (&str, &str, String)| parts(history, kind, part, &title);
    let own = ["derived", "integral"].into_iter().flat_map(|kind| family(history, kind));
    let mut charts: Vec<Chart> = own.map(|(name, title)| monitored(history, title, &[(name, "")])).collect();
    charts.extend(forces.into_iter().chain(torques).map(one));
    charts.extend(
        [("flow_rate", "Flow rate, outwards"), ("bulk_force", "Bulk force")]
            .map(|(kind, title)| monitored(history, title, &family(history, kind))),
    );
    charts.extend(probes.map(one));
    charts
}

/// The solver's work, and every column that has no other place, by families.
pub fn diagnostics(history: &Columns) -> Vec<Chart> {
    let logarithmic = |title: &str, name: &str| {
        let mut chart = Chart::new(title, history.clock().1).log([false, true]);
        chart.add("", history.curve(name), Style::Line);
        chart
    };
    let change = if history.clock().0 == "step" { "Relative change" } else { "Relative change per time" };
    let mut charts =
        vec![logarithmic(change, "change"), logarithmic("Divergence", "divergence").note("In the L2 norm.")];
    // Step 0 has neither a solve nor a length, and the last step may be cut short.
    let steps = history.get("dt");
    let is_adaptive = steps.len() > 3 && steps[1..steps.len() - 1].iter().any(|&dt| dt != steps[1]);
    for (title, name) in
        [("Krylov iterations", "iterations")].into_iter().chain(is_adaptive.then_some(("Time step", "dt")))
    {
        charts.push(Chart::new(title, history.clock().1));
        charts.last_mut().into_iter().for_each(|chart| chart.add("", history.curve(name).skip(1), Style::Line));
    }
    let mut stems: Vec<&str> = history.names.iter().filter_map(|name| name.split('.').next()).collect();
    stems.dedup();
    for stem in stems.into_iter().filter(|stem| !PLACED.contains(stem)) {
        charts.push(chart(history, &heading(stem), &[&[(stem, "")], &family(history, stem)[..]].concat()));
    }
    charts
}
