//! The classical benchmarks, with the `afc` scheme.

use std::f64::consts::TAU;

use super::{Bench, Bound, Check, Trace};
use crate::Result;

pub const CHECKS: &[Check] = &[
    Check {
        name: "benchmark-cavity",
        title: "The lid-driven cavity at n = 128",
        source: "Ghia, Ghia and Shin (1982), at their 15 inner points on each centreline.",
        work: cavity,
    },
    Check {
        name: "benchmark-cylinder",
        title: "Steady flow past a cylinder",
        source: CYLINDER_SOURCE,
        work: |bench| cylinder(bench, "", [1.0, 10.0, 2.0]),
    },
    Check {
        name: "benchmark-taylor-green-3d",
        title: "The 3D Taylor-Green vortex at Re 100",
        source: "Brachet et al. (1983), as read from their plot. At n = 32, only the size of the peak is checked.",
        work: taylor_green_3d,
    },
];

pub const CYLINDER_SOURCE: &str = "Case 2D-1 of Schaefer and Turek (1996), with its converged reference values.";

/// The height on x = 1/2, and u there at Re 100 and 1000.
const GHIA_U: [[f64; 3]; 15] = [
    [0.0547, -0.03717, -0.18109],
    [0.0625, -0.04192, -0.20196],
    [0.0703, -0.04775, -0.22220],
    [0.1016, -0.06434, -0.29730],
    [0.1719, -0.10150, -0.38289],
    [0.2813, -0.15662, -0.27805],
    [0.4531, -0.21090, -0.10648],
    [0.5000, -0.20581, -0.06080],
    [0.6172, -0.13641, 0.05702],
    [0.7344, 0.00332, 0.18719],
    [0.8516, 0.23151, 0.33304],
    [0.9531, 0.68717, 0.46604],
    [0.9609, 0.73722, 0.51117],
    [0.9688, 0.78871, 0.57492],
    [0.9766, 0.84123, 0.65928],
];
/// The place on y = 1/2, and v there at Re 100 and 1000.
const GHIA_V: [[f64; 3]; 15] = [
    [0.0625, 0.09233, 0.27485],
    [0.0703, 0.10091, 0.29012],
    [0.0781, 0.10890, 0.30353],
    [0.0938, 0.12317, 0.32627],
    [0.1563, 0.16077, 0.37095],
    [0.2266, 0.17507, 0.33075],
    [0.2344, 0.17527, 0.32235],
    [0.5000, 0.05454, 0.02526],
    [0.8047, -0.24533, -0.31966],
    [0.8594, -0.22445, -0.42665],
    [0.9063, -0.16914, -0.51550],
    [0.9453, -0.10313, -0.39188],
    [0.9531, -0.08864, -0.33714],
    [0.9609, -0.07391, -0.27669],
    [0.9688, -0.05906, -0.21388],
];

fn cavity(bench: &mut Bench) -> Result<()> {
    let on_vertical = GHIA_U.iter().enumerate().map(|(k, [y, ..])| format!(" monitor.probes.u{k}=[0.5,{y}]"));
    let on_horizontal = GHIA_V.iter().enumerate().map(|(k, [x, ..])| format!(" monitor.probes.v{k}=[{x},0.5]"));
    let probes: String = on_vertical.chain(on_horizontal).collect();
    for (column, reynolds) in [(1, 100), (2, 1000)] {
        let summary = bench.run("cavity", &format!("mesh.n=128 constants.Re={reynolds}{probes}"))?;
        for (component, (name, along, table)) in [("u", "y", GHIA_U), ("v", "x", GHIA_V)].into_iter().enumerate() {
            let computed =
                |k: usize| summary.probes.get(&format!("{name}{k}")).map_or(f64::NAN, |p| p.velocity[component]);
            let largest = |key: &dyn Fn(usize) -> f64| (0..table.len()).max_by(|&a, &b| key(a).total_cmp(&key(b)));
            let least = largest(&|k| -table[k][column]);
            let worst = largest(&|k| (computed(k) - table[k][column]).abs());
            for (which, k) in [("least", least.unwrap_or(0)), ("worst", worst.unwrap_or(0))] {
                let what = format!("Re {reynolds}: {which} {name}, at {along} = {}", table[k][0]);
                bench.expect(what, computed(k), table[k][column], Bound::Within(0.03));
            }
        }
    }
    Ok(())
}

/// Checks the drag, the lift and the pressure difference, each to its tolerance in percent.
pub fn cylinder(bench: &mut Bench, sets: &str, percents: [f64; 3]) -> Result<()> {
    let summary = bench.run("cylinder", sets)?;
    let coefficient = |k: usize| summary.forces.get("cylinder").map(|force| 500.0 * force[k]);
    let pressure = |name: &str| summary.probes.get(name)?.pressure;
    let figures = [
        ("drag coefficient", coefficient(0), 5.579_535_233_84),
        ("lift coefficient", coefficient(1), 0.010_618_948_146),
        ("pressure difference", pressure("front").zip(pressure("back")).map(|(a, b)| a - b), 0.117_520_166_97),
    ];
    for ((what, computed, reference), percent) in figures.into_iter().zip(percents) {
        bench.expect(what, computed, reference, Bound::Percent(percent));
    }
    Ok(())
}

fn taylor_green_3d(bench: &mut Bench) -> Result<()> {
    let ((n, percent), mut trace) = (if bench.full { (64, 5.0) } else { (32, 10.0) }, Trace::default());
    // The peak comes before t = 5.
    bench.follow("taylor-green-3d", &format!("mesh.n={n} time.end=6"), &mut trace)?;
    let steps = trace.times.windows(2).zip(trace.energies.windows(2));
    let peak = steps.map(|(t, e)| (e[0] - e[1]) / (t[1] - t[0]) / TAU.powi(3)).reduce(f64::max);
    bench.expect(format!("n = {n}: peak of -dE/dt per volume"), peak, 0.01298, Bound::Percent(percent));
    Ok(())
}
