//! The experiments of Burman's paper on the vorticity-streamfunction scheme, section 8.

use super::{Bench, Bound, Check, Origin, Trace};
use crate::Result;

pub const CHECKS: &[Check] = &[
    Check {
        name: "vorticity-drift",
        title: "How far the unperturbed shear layer drifts by t = 1",
        source: "The set-up of Burman, section 8.1. The references are those of an unpublished program.",
        work: drift,
    },
    Check {
        name: "vorticity-growth",
        title: "The growth rate of the seeded shear layer",
        source: "For L = 2, an unpublished program; linear theory gives 5.31. For the other L only the \
                 trend of Burman's Figure 8.2 is checked: the rate is proportional to L.",
        work: growth,
    },
    Check {
        name: "vorticity-vortex",
        title: "The discontinuous vortex, with and without stabilisation",
        source: "Burman, Figure 8.4. Only the trend is checked: the stabilised run stays near the range of the \
                 initial vorticity, from -2 to 1.5, and plain Galerkin leaves it.",
        work: vortex,
    },
];

fn drift(bench: &mut Bench) -> Result<()> {
    bench.against(Origin::Guard);
    for &(n, reference) in bench.level(&[(40, 1.410), (80, 0.4624), (160, 0.106)], 2) {
        let summary = bench.run("kelvin-helmholtz", &format!("mesh.n={n} constants.amplitude=0 time.end=1"))?;
        bench.expect(format!("n = {n}: drift"), summary.extra.get("drift").copied(), reference, Bound::Percent(2.0));
    }
    Ok(())
}

fn growth(bench: &mut Bench) -> Result<()> {
    bench.against(Origin::Guard);
    let runs = [(2.0, 80, 4.72, 3.0), (1.0, 80, 5.17 / 2.0, 10.0), (2.0, 160, 5.17, 3.0), (4.0, 320, 5.17 * 2.0, 10.0)];
    for &(l, n, reference, percent) in bench.level(&runs, 2) {
        let mut trace = Trace { column: "perturbation", ..Trace::default() };
        bench.follow("kelvin-helmholtz", &format!("constants.L={l} mesh.n={n} time.end={}", 2.0 / l), &mut trace)?;
        // The slope of the logarithm, from t = 1.5/L to the end.
        let [from, to] = [trace.times.partition_point(|&time| time < 1.5 / l - 1e-9), trace.times.len() - 1];
        let rate =
            (from < to).then(|| (trace.values[to] / trace.values[from]).ln() / (trace.times[to] - trace.times[from]));
        bench.expect(format!("L = {l}, n = {n}: growth rate"), rate, reference, Bound::Percent(percent));
    }
    Ok(())
}

fn vortex(bench: &mut Bench) -> Result<()> {
    const INITIAL_RANGE: f64 = 3.5;
    bench.against(Origin::Guard);
    for (name, bound) in [("crosswind", Bound::AtMost(1.25)), ("none", Bound::AtLeast(1.5))] {
        let extra = bench.run("discontinuous-vortex", &format!("scheme.stabilization={name}"))?.extra;
        let range =
            extra.get("vorticity_max").zip(extra.get("vorticity_min")).map(|(max, min)| (max - min) / INITIAL_RANGE);
        bench.expect(format!("{name}: range at t = 4 over the initial one"), range, None, bound);
    }
    Ok(())
}
