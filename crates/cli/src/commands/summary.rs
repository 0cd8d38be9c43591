//! What `keelflow run` prints at its end.

use std::path::Path;

use super::progress::format_duration;
use super::{number, print};
use crate::case::Case;
use crate::output::{Stop, Summary};

/// More probes than these would bury the rest, and `summary.json` has them all.
const MOST_PROBES: usize = 8;

pub fn print_summary(summary: &Summary, case: &Case, out: &Path) {
    let ending = match summary.stopped_by {
        None if summary.steady => "finished at a steady state",
        None => "finished",
        Some(Stop::File) => "stopped by the STOP file",
        Some(Stop::Signal) => "stopped by a signal",
        Some(Stop::Walltime) => "stopped by --walltime",
        Some(_) => "stopped",
    };
    let (steps, time, wall) = (summary.steps, number(summary.time), format_duration(summary.wall.total));
    let each = 1e3 * summary.wall.per_step;
    let (unit, time) =
        if case.time.is_steady() { ("iteration", String::new()) } else { ("step", format!(" at t = {time},")) };
    print(format_args!("{ending} after {steps} {unit}s,{time} in {wall} ({each:.2} ms per {unit})\n"));
    if let Some(change) = summary.change.filter(|_| case.time.until_steady.is_some() && !summary.steady) {
        print(format_args!("  not steady yet: the change is {change:.2e}\n"));
    }
    let loss = summary
        .energy
        .loss_percent
        .filter(|_| !summary.driven)
        .map(|loss| format!(" ({:+.4}%)", -loss))
        .unwrap_or_default();
    print(format_args!("  energy {:.6e}{loss}, top speed {}\n", summary.energy.last, number(summary.max_speed)));
    let error = &summary.error;
    for (name, norm) in [("velocity", error.velocity), ("pressure", error.pressure), ("vorticity", error.vorticity)] {
        norm.iter().for_each(|norm| print(format_args!("  {name} error {norm:.4e}\n")));
    }
    print_monitors(summary);
    print_averages(summary);
    let hint = if summary.stopped_by.is_some() { "; add --resume to go on" } else { "" };
    print(format_args!("results are in {}{hint}\n", out.display()));
}

fn print_monitors(summary: &Summary) {
    let list = |vector: &[f64]| vector.iter().copied().map(number).collect::<Vec<_>>().join(", ");
    for (name, force) in &summary.forces {
        print(format_args!("  force on {name}: ({})\n", list(force)));
    }
    for (name, torque) in &summary.torques {
        print(format_args!("  torque on {name}: ({})\n", list(torque)));
    }
    summary.bulk_force.iter().for_each(|force| print(format_args!("  bulk force: ({})\n", list(force))));
    for (name, &value) in summary.integrals.iter().chain(&summary.derived) {
        print(format_args!("  {name}: {}\n", number(value)));
    }
    for (name, &rate) in &summary.flow_rates {
        print(format_args!("  flow out through {name}: {}\n", number(rate)));
    }
    for (what, walls) in [("separation", &summary.separation), ("reattachment", &summary.reattachment)] {
        for (name, points) in walls.iter().filter(|(_, points)| (1..=MOST_PROBES).contains(&points.len())) {
            let places: Vec<_> = points.iter().map(|point| format!("({})", list(point))).collect();
            print(format_args!("  {what} on {name}: {}\n", places.join(", ")));
        }
    }
    for (name, scalar) in &summary.scalars {
        let [min, max, total] = [scalar.min, scalar.max, scalar.total].map(number);
        print(format_args!("  {name}: from {min} to {max}, {total} in all\n"));
    }
    for (name, fluxes) in &summary.fluxes {
        fluxes
            .iter()
            .for_each(|(scalar, &flux)| print(format_args!("  {scalar} out through {name}: {}\n", number(flux))));
    }
    for (name, probe) in summary.probes.iter().filter(|_| summary.probes.len() <= MOST_PROBES) {
        let scalars = probe.scalars.iter().map(|(name, &value)| (name.as_str(), value));
        let others = probe.pressure.map(|pressure| ("pressure", pressure)).into_iter().chain(scalars);
        let others: String = others.map(|(name, value)| format!(", {name} {}", number(value))).collect();
        print(format_args!("  at {name}: velocity ({}){others}\n", list(&probe.velocity)));
    }
}

fn print_averages(summary: &Summary) {
    let Some(window) = summary.average.as_ref().filter(|_| !summary.averages.is_empty()) else { return };
    print(format_args!("  averages from t = {} to {}:\n", number(window.start), number(window.end)));
    let is_shown = |name: &str| summary.probes.len() <= MOST_PROBES || !name.starts_with("probe.");
    for (name, of) in summary.averages.iter().filter(|(name, _)| is_shown(name)) {
        let frequency =
            if of.frequency > 0.0 { format!(", frequency {}", number(of.frequency)) } else { String::new() };
        print(format_args!("    {name}: mean {}, rms {}{frequency}\n", number(of.mean), number(of.rms)));
    }
}
