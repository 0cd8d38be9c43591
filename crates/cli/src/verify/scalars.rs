//! Transported scalars and buoyancy. The cases that are not built in are in `cases/scalars/`.

use std::path::Path;

use super::{Bench, Bound, Check, Origin};
use crate::Result;
use crate::output::Summary;

pub const CHECKS: &[Check] = &[
    Check {
        name: "scalar-heated-cavity",
        title: "The heated cavity, as steady solves from rest",
        source: "de Vahl Davis (1983), and at Ra 1e6 Le Quere (1991).",
        work: heated_cavity,
    },
    Check {
        name: "scalar-rayleigh-benard",
        title: "Rayleigh-Benard rolls at Ra 1e4",
        source: "Clever and Busse (1974).",
        work: rolls,
    },
    Check {
        name: "scalar-transport",
        title: "A slotted disc and a smooth hill",
        source: "The bounds, the total and the order that the scheme is built to have.",
        work: transport,
    },
];

const DISC: &str = include_str!("../../cases/scalars/slotted-disc.toml");
const HILL: &str = include_str!("../../cases/scalars/hill.toml");

fn heated_cavity(bench: &mut Bench) -> Result<()> {
    // Ra, the Nusselt number, and the largest v on y = 1/2 with its place.
    const TABLE: [[f64; 4]; 3] = [[1e4, 2.243, 19.62, 0.119], [1e5, 4.519, 68.59, 0.066], [1e6, 8.825, 220.6, 0.0379]];
    for &[rayleigh, nusselt, speed, x] in bench.level(&TABLE, 1) {
        let coarse = if bench.full { "" } else { "mesh.n=40" };
        let summary =
            bench.run("heated-cavity", &format!("constants.Ra={rayleigh} monitor.probes.peak=[{x},0.5] {coarse}"))?;
        let heat = |wall: &str| summary.fluxes.get(wall)?.get("T").copied();
        bench.against(Origin::Published);
        bench.expect(format!("Ra {rayleigh:e}: Nusselt number"), heat("xmax"), nusselt, Bound::Percent(1.0));
        let peak = summary.probes.get("peak").map(|probe| probe.velocity[1]);
        bench.expect(format!("Ra {rayleigh:e}: v at x = {x}"), peak, speed, Bound::Percent(1.0));
        let imbalance = heat("xmin").zip(heat("xmax")).map(|(hot, cold)| (1.0 + hot / cold).abs());
        bench.against(Origin::Exact).expect(
            format!("Ra {rayleigh:e}: imbalance of the walls"),
            imbalance,
            None,
            Bound::AtMost(1e-6),
        );
    }
    Ok(())
}

fn rolls(bench: &mut Bench) -> Result<()> {
    let summary = bench.run("rayleigh-benard", "")?;
    bench.expect("Nusselt number", summary.derived.get("nusselt").copied(), 2.661, Bound::Percent(1.0));
    Ok(())
}

fn transport(bench: &mut Bench) -> Result<()> {
    let run = |bench: &Bench, text: &str, sets: &str| -> Result<Summary> {
        bench.run_case(
            keelflow_cases::from_text(text, "scalar-transport", Path::new(""), &bench.options(sets)),
            sets,
            &mut (),
        )
    };
    let n = if bench.full { 100 } else { 50 };
    bench.against(Origin::Exact);
    let start = run(bench, DISC, &format!("constants.n={n} time.end=0"))?.scalars["c"];
    let end = run(bench, DISC, &format!("constants.n={n}"))?.scalars["c"];
    bench.expect("disc: beyond its bounds", (-end.min).max(end.max - 1.0).max(0.0), None, Bound::AtMost(1e-8));
    bench.expect("disc: total", end.total, start.total, Bound::Percent(0.01));
    // The bounds and the total would hold for a disc that never moved, or was smeared flat.
    bench.against(Origin::Guard).expect("disc: error in L1", end.l1_error, None, Bound::Between(0.005, 0.05));
    bench.against(Origin::Exact);
    let [coarse, fine] = [n * 16 / 25, n * 32 / 25].map(|n| run(bench, HILL, &format!("constants.n={n}")));
    let order =
        coarse?.scalars["c"].l1_error.zip(fine?.scalars["c"].l1_error).map(|(coarse, fine)| (coarse / fine).log2());
    bench.expect("hill: order in L1", order, None, Bound::AtLeast(1.8));
    Ok(())
}
