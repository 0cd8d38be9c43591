//! Textbook flows with exact answers, set up in SI units with the defaults. The cases are in `cases/textbook/`.

use std::f64::consts::{PI, TAU};
use std::path::Path;

use num_complex::Complex64;

use super::{Bench, Bound, Check, Origin};
use crate::Result;
use crate::case::MeshSource;
use crate::output::Summary;

const SOURCE: &str = "Exact solutions, and for the stagnation point Hiemenz's similarity solution.";

pub const CHECKS: &[Check] = &[
    Check { name: "textbook-afc", title: "Textbook flows under afc", source: SOURCE, work: |b| run_all(b, "afc") },
    Check {
        name: "textbook-hybrid",
        title: "Textbook flows under hybrid",
        source: SOURCE,
        work: |b| run_all(b, "hybrid"),
    },
];

const ANNULUS: &[u8] = include_bytes!("../../cases/textbook/annulus.msh");

/// What is measured, its computed value, and its exact one.
type Figure = (&'static str, Option<f64>, f64);

struct Flow {
    name: &'static str,
    case: &'static str,
    figures: fn(&Summary) -> Vec<Figure>,
}

macro_rules! flow {
    ($name:literal, $figures:expr) => {
        Flow { name: $name, case: include_str!(concat!("../../cases/textbook/", $name, ".toml")), figures: $figures }
    };
}

const FLOWS: &[Flow] = &[
    // Q = dp H^3 / (12 nu L)
    flow!("microchannel", |s| vec![("flow rate", flow_rate(s, "xmax"), 0.2 * 1e-12 / (12.0 * 1e-6 * 5e-3))]),
    // u = U erfc(y / sqrt(4 nu t)), and the shear is nu U / sqrt(pi nu t).
    flow!("started-plate", |s| vec![
        ("speed above", velocity(s, "above", 0), 0.1 * 0.479_500_122),
        ("drag", force(s, "ymin", 0), -0.01 * 1e-6 * 0.1 / (PI * 9e-6).sqrt()),
    ]),
    // After whole periods the shear is U sqrt(nu omega / 2).
    flow!("oscillating-plate", |s| vec![("drag", force(s, "ymin", 0), -1e-3 * (1.5e-5 * 50.0 * PI).sqrt())]),
    flow!("pulsating-channel", |s| vec![("flow rate", flow_rate(s, "xmax"), womersley_flow_rate())]),
    // From the series for a square of side a: -dp/dx = 28.454 nu U / a^2, and the peak is 2.0963 U.
    flow!("square-duct", |s| vec![
        ("pressure drop", pressure_drop(s, "a", "b"), 0.02 * 28.454 * 1e-4 * 0.25 / 4e-4),
        ("peak speed", velocity(s, "b", 0), 2.0963 * 0.25),
    ]),
    // u is in proportion to 1 - exp(-V y / nu), and the shear is U V.
    flow!("suction-layer", |s| vec![
        ("speed inside", velocity(s, "inside", 0), 10.0 * (-1f64).exp_m1() / (-10f64).exp_m1()),
        ("drag", force(s, "ymin", 0), 0.1 * 10.0 * 0.01),
    ]),
    // u = a x f'(y sqrt(a / nu)), with f'(1) = 0.7779.
    flow!("stagnation-point", |s| vec![("speed inside", velocity(s, "inside", 0), 0.01 * 0.7779)]),
    flow!("falling-film", |s| vec![
        ("surface speed", velocity(s, "surface", 0), 0.5 * 9.81 * 4e-8 / 2e-6),
        ("pressure on the floor", pressure_drop(s, "floor", "surface"), 9.81 * 0.75f64.sqrt() * 2e-4),
    ]),
    // F = nu V (L / H)^3
    flow!("squeeze-film", |s| vec![("load", force(s, "ymax", 1), 1e-4 * 1e-5 * 1e9)]),
    flow!("creeping-under-gravity", |s| vec![("peak speed", velocity(s, "middle", 0), 1.5e-5)]),
    flow!("lamb-oseen", |s| vec![(
        "swirl",
        velocity(s, "core", 1),
        -1e-2 / (TAU * 0.014) * (-0.014f64.powi(2) / 1.6e-4).exp_m1()
    )]),
    flow!("weather-cells", |s| vec![
        ("speed", velocity(s, "edge", 0), 10.0),
        ("pressure from saddle to eye", pressure_drop(s, "saddle", "eye"), 100.0),
    ]),
    flow!("radial-source", |s| {
        let speed = |radius: f64| 0.01 / (TAU * radius);
        let rise = 0.5 * (speed(0.025).powi(2) - speed(0.045).powi(2));
        vec![("speed", velocity(s, "far", 0), speed(0.045)), ("pressure rise", pressure_drop(s, "far", "near"), rise)]
    }),
    flow!("spin-up", |s| vec![
        ("swirl", velocity(s, "far", 1), 0.045),
        ("pressure rise", pressure_drop(s, "far", "near"), 0.5 * (0.045f64.powi(2) - 0.025f64.powi(2))),
    ]),
];

fn velocity(summary: &Summary, probe: &str, axis: usize) -> Option<f64> {
    Some(summary.probes.get(probe)?.velocity[axis])
}

fn pressure_drop(summary: &Summary, from: &str, to: &str) -> Option<f64> {
    Some(summary.probes.get(from)?.pressure? - summary.probes.get(to)?.pressure?)
}

fn force(summary: &Summary, group: &str, axis: usize) -> Option<f64> {
    Some(summary.forces.get(group)?[axis])
}

fn flow_rate(summary: &Summary, group: &str) -> Option<f64> {
    summary.flow_rates.get(group).copied()
}

/// After whole periods, the imaginary part of 2 a G / (i omega) (1 - tanh(k a) / (k a)), with k^2 = i omega / nu.
fn womersley_flow_rate() -> f64 {
    let (half_width, gradient, rate) = (2e-3, 0.4, Complex64::new(0.0, TAU));
    let ka = (rate / 3.5e-6).sqrt() * half_width;
    (2.0 * half_width * gradient / rate * (1.0 - ka.tanh() / ka)).im
}

fn run_all(bench: &mut Bench, scheme: &str) -> Result<()> {
    let sets = format!("scheme.name={scheme}");
    bench.against(Origin::Exact);
    for flow in FLOWS {
        let case =
            keelflow_cases::from_text(flow.case, flow.name, Path::new(""), &bench.options(&sets)).map(|mut case| {
                if matches!(&case.mesh.source, MeshSource::File(path) if path.ends_with("annulus.msh")) {
                    case.mesh.source = MeshSource::Builtin("annulus.msh".into(), ANNULUS);
                }
                case
            });
        let summary = bench.run_case(case, &sets, &mut ())?;
        for (what, computed, exact) in (flow.figures)(&summary) {
            bench.expect(format!("{}: {what}", flow.name), computed, exact, Bound::Percent(2.0));
        }
    }
    Ok(())
}
