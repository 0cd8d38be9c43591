//! The experiments of Labeur and Wells (2012), section 7.

use super::benchmarks::{CYLINDER_SOURCE, cylinder};
use super::{Bench, Bound, Check, Origin, Trace};
use crate::Result;

pub const CHECKS: &[Check] = &[
    Check {
        name: "hybrid-stokes",
        title: "Stokes flow at orders 1 to 5",
        source: "Labeur and Wells (2012), section 7.1. They plot the errors, so the references are those of an \
                 unpublished program.",
        work: stokes,
    },
    Check {
        name: "hybrid-kovasznay",
        title: "Kovasznay flow at orders 1 to 5",
        source: "Labeur and Wells (2012), section 7.2, give the orders k + 1 and k, here from n = 16 to 32. The \
                 errors are those of unpublished programs.",
        work: kovasznay,
    },
    Check {
        name: "hybrid-step",
        title: "The backward-facing step, in step heights",
        source: "Up to Re 400, the measurements of Armaly et al. (1983), as read from their plot. At Re 800, an \
                 unpublished program, and Labeur and Wells (2012), section 7.3.",
        work: step,
    },
    Check {
        name: "hybrid-cylinder",
        title: "Steady flow past a cylinder at order 2",
        source: CYLINDER_SOURCE,
        work: |bench| cylinder(bench, "scheme.name=hybrid scheme.order=2", [0.5, 10.0, 1.0]),
    },
    Check {
        name: "hybrid-chaotic-advection",
        title: "Inviscid flow after a random kick",
        source: "Labeur and Wells (2012), section 7.4. Only the trend is checked: the energy never rises, and order \
                 2 keeps more of it than order 1.",
        work: chaotic_advection,
    },
];

/// For each order, and for n = 8 and 16: the errors of velocity, pressure and divergence.
const STOKES: [[[f64; 3]; 2]; 5] = [
    [[1.315e-3, 1.833e-2, 4.939e-6], [3.641e-4, 8.231e-3, 2.773e-6]],
    [[7.539e-5, 9.168e-3, 5.430e-6], [7.767e-6, 2.743e-3, 1.584e-6]],
    [[3.948e-6, 7.105e-4, 7.521e-7], [2.090e-7, 8.308e-5, 9.359e-8]],
    [[3.190e-7, 5.678e-5, 7.983e-8], [9.574e-9, 3.171e-6, 4.518e-9]],
    [[1.184e-8, 2.192e-6, 4.525e-9], [1.785e-10, 6.130e-8, 1.345e-10]],
];
/// For each order, at n = 16.
/// From k = 3 on, the pressure's error doubles or triples if the net flow of the projected boundary data is left to
/// a pinned pressure. Those three references are from NGSolve, with that flow spread over the domain.
const KOVASZNAY: [[f64; 2]; 5] =
    [[3.95e-2, 2.91e-2], [3.39e-3, 6.21e-3], [1.35e-4, 2.69e-4], [6.20e-6, 1.61e-5], [1.88e-7, 6.47e-7]];
/// The Reynolds number and the reattachment length.
const ARMALY: [[f64; 2]; 4] = [[100.3, 3.04], [389.7, 8.61], [151.5, 4.00], [300.6, 6.61]];

fn stokes(bench: &mut Bench) -> Result<()> {
    bench.against(Origin::Guard);
    for (k, rows) in (1..).zip(STOKES) {
        for (n, [velocity, pressure, divergence]) in [8, 16].into_iter().zip(rows) {
            let (what, summary) =
                (format!("k = {k}, n = {n}"), bench.run("stokes", &format!("mesh.n={n} scheme.order={k}"))?);
            bench.expect_errors(&what, &summary, [velocity, pressure], Bound::Percent(2.0));
            bench.expect(format!("{what}: divergence"), summary.error.divergence, divergence, Bound::Percent(2.0));
        }
    }
    for (n, errors) in [(8, [6.575e-5, 6.107e-3]), (16, [6.833e-6, 1.747e-3])] {
        let sets = format!("mesh.n={n} scheme.pressure_order=1 scheme.facet_pressure_order=1 scheme.beta=0");
        let (what, summary) = (format!("k = 2, linear pressure, n = {n}"), bench.run("stokes", &sets)?);
        bench.against(Origin::Guard).expect_errors(&what, &summary, errors, Bound::Percent(2.0));
        bench.against(Origin::Exact).expect(
            format!("{what}: divergence"),
            summary.error.divergence,
            None,
            Bound::AtMost(1e-12),
        );
    }
    Ok(())
}

fn kovasznay(bench: &mut Bench) -> Result<()> {
    for (k, chi) in [(1, 0.5), (2, 0.5), (3, 0.5), (4, 0.5), (5, 0.5), (2, 0.0), (2, 1.0)] {
        let run =
            |n: u32| bench.run("kovasznay", &format!("mesh.n=[{},{n}] scheme.order={k} scheme.chi={chi}", 3 * n / 4));
        let (what, coarse, fine) = (format!("k = {k}, chi = {chi}"), run(16)?, run(32)?);
        if chi == 0.5 {
            bench.against(Origin::Guard).expect_errors(
                &format!("{what}, n = 16"),
                &coarse,
                KOVASZNAY[k - 1],
                Bound::Percent(20.0),
            );
        }
        let (a, b) = (coarse.error, fine.error);
        for (field, errors, order) in
            [("velocity", a.velocity.zip(b.velocity), k + 1), ("pressure", a.pressure.zip(b.pressure), k)]
        {
            let (computed, order) = (errors.map(|(a, b)| (a / b).log2()), order as f64);
            bench.against(Origin::Published).expect(
                format!("{what}: {field} order"),
                computed,
                order,
                Bound::AtLeast(order - 0.2),
            );
        }
    }
    Ok(())
}

fn step(bench: &mut Bench) -> Result<()> {
    // The step is 0.5 high.
    let heights = |point: Option<&[f64; 2]>| point.map(|[x, _]| 2.0 * x);
    for k in bench.level(&[1, 2], 1) {
        for &[reynolds, length] in bench.level(&ARMALY, 2) {
            let summary = bench.run("backward-step", &format!("scheme.order={k} constants.Re={reynolds}"))?;
            let computed = heights(summary.reattachment.get("ymin").and_then(|points| points.last()));
            bench.expect(format!("k = {k}, Re {reynolds}: reattachment"), computed, length, Bound::Percent(10.0));
        }
    }
    let summary = bench.run("backward-step", "")?;
    let [lower, end] = ["ymin", "ymax"].map(|wall| heights(summary.reattachment.get(wall).and_then(|all| all.last())));
    let start = heights(summary.separation.get("ymax").and_then(|points| points.first()));
    for (what, computed, reference, percent, origin) in [
        ("reattachment", lower, 12.07, 2.0, Origin::Guard),
        ("start of the upper bubble", start, 10.36, 2.0, Origin::Guard),
        ("end of the upper bubble", end, 20.46, 2.0, Origin::Guard),
        ("start of the upper bubble, against the paper", start, 10.4, 4.0, Origin::Published),
        ("end of the upper bubble, against the paper", end, 20.1, 4.0, Origin::Published),
    ] {
        bench.against(origin).expect(format!("k = 1, Re 800: {what}"), computed, reference, Bound::Percent(percent));
    }
    bench.against(Origin::Guard).expect(
        "k = 1, Re 800: linear solves",
        summary.solver.solves as f64,
        None,
        Bound::AtMost(40.0),
    );
    Ok(())
}

fn chaotic_advection(bench: &mut Bench) -> Result<()> {
    let mut shares_left = [f64::NAN; 2];
    for k in [1, 2] {
        let mut trace = Trace::default();
        bench.follow("chaotic-advection", &format!("scheme.order={k} solver.rtol=1e-11"), &mut trace)?;
        let after_kick = trace.energies.get(1..).unwrap_or_default();
        let rise = after_kick.windows(2).map(|pair| pair[1] / pair[0] - 1.0).reduce(f64::max);
        bench.against(Origin::Exact).expect(
            format!("k = {k}: largest relative rise in a step"),
            rise,
            None,
            Bound::AtMost(1e-10),
        );
        shares_left[k - 1] = after_kick.last().zip(after_kick.first()).map_or(f64::NAN, |(last, first)| last / first);
    }
    bench.against(Origin::Guard).expect(
        "share of the energy left, k = 2 over k = 1",
        shares_left[1] / shares_left[0],
        None,
        Bound::AtLeast(1.0),
    );
    Ok(())
}
