//! The experiments of Hajduk et al., Computers and Fluids 294 (2025) 106622, section 5.

use super::{Bench, Bound, Check, Origin, Trace};
use crate::Result;

pub const CHECKS: &[Check] = &[
    Check {
        name: "afc-table-1",
        title: "Taylor-Green errors on uniform triangles",
        source: "Hajduk et al. (2025), Table 1. The runs have `scheme.quadrature = \"low\"`.",
        work: |bench| convergence(bench, "taylor-green", TRIANGLES, &TABLE_1),
    },
    Check {
        name: "afc-table-2",
        title: "Taylor-Green errors on Delaunay meshes",
        source: "Hajduk et al. (2025), Table 2. Their meshes are not available, so only the size of the errors is checked.",
        work: |bench| convergence(bench, "taylor-green", DELAUNAY, &TABLE_2),
    },
    Check {
        name: "afc-table-3",
        title: "Taylor-Green errors on quads",
        source: "Hajduk et al. (2025), Table 3. The runs have `scheme.quadrature = \"low\"`.",
        work: |bench| convergence(bench, "taylor-green", QUADS, &TABLE_3),
    },
    Check {
        name: "afc-table-4",
        title: "Gresho errors on uniform triangles",
        source: "Hajduk et al. (2025), Table 4. The runs have `scheme.quadrature = \"low\"`.",
        work: |bench| convergence(bench, "gresho", TRIANGLES, &TABLE_4),
    },
    Check {
        name: "afc-table-5",
        title: "Gresho errors on Delaunay meshes",
        source: "Hajduk et al. (2025), Table 5. Their meshes are not available, so only the size of the errors is checked.",
        work: |bench| convergence(bench, "gresho", DELAUNAY, &TABLE_5),
    },
    Check {
        name: "afc-table-6",
        title: "Gresho errors on quads",
        source: "Hajduk et al. (2025), Table 6. The runs have `scheme.quadrature = \"low\"`.",
        work: |bench| convergence(bench, "gresho", QUADS, &TABLE_6),
    },
    Check {
        name: "afc-table-7",
        title: "Gresho with 1,000 steps of dt = 1",
        source: "Hajduk et al. (2025), Table 7, for n = 128 (80 on Delaunay meshes). The flow is chaotic, so only the \
                 size of the figures is checked at that n, and on coarser meshes only that the flow neither grows nor dies.",
        work: many_large_steps,
    },
    Check {
        name: "afc-table-8",
        title: "Gresho with one step of dt = 1000",
        source: "Hajduk et al. (2025), Table 8. Their Delaunay meshes are not available, so there only the size of the loss is checked.",
        work: one_huge_step,
    },
    Check {
        name: "afc-true-errors",
        title: "Taylor-Green errors with accurate quadrature and lumped mass",
        source: "The paper has no such figures. The references are those of an unpublished program.",
        work: true_errors,
    },
    Check {
        name: "afc-figure-7",
        title: "Gresho gains energy without stabilisation",
        source: "Hajduk et al. (2025), Figure 7, with its coarser steps. Only the trend is checked: the growth is the \
                 largest ratio of the energy to an earlier one, and a run ends at ten times its initial energy.",
        work: unstabilised_growth,
    },
];

/// A family of meshes: its name and its settings.
type Family = (&'static str, &'static str);
const TRIANGLES: Family = ("triangles", "mesh.cell=triangle");
const DELAUNAY: Family = ("Delaunay", "mesh.pattern=delaunay");
const QUADS: Family = ("quads", "mesh.cell=quad");
const MASSES: [&str; 2] = ["consistent", "lumped"];

/// For each n and each of `MASSES`, the errors of velocity and pressure.
type Errors = [(u32, [[f64; 2]; 2]); 5];
const TABLE_1: Errors = [
    (16, [[8.01e-2, 6.59e-3], [6.75e-2, 5.74e-3]]),
    (32, [[1.90e-2, 1.37e-3], [1.82e-2, 1.35e-3]]),
    (64, [[4.77e-3, 3.55e-4], [4.71e-3, 3.53e-4]]),
    (128, [[1.20e-3, 9.03e-5], [1.20e-3, 9.03e-5]]),
    (256, [[3.02e-4, 2.28e-5], [3.02e-4, 2.28e-5]]),
];
const TABLE_2: Errors = [
    (10, [[2.50e-1, 1.20e-1], [6.24e-2, 2.98e-2]]),
    (20, [[7.58e-2, 2.93e-2], [2.16e-2, 9.07e-3]]),
    (40, [[2.32e-2, 8.82e-3], [7.40e-3, 3.15e-3]]),
    (80, [[6.92e-3, 2.09e-3], [2.50e-3, 9.93e-4]]),
    (160, [[1.18e-3, 4.68e-4], [8.13e-4, 3.06e-4]]),
];
const TABLE_3: Errors = [
    (16, [[8.83e-3, 4.59e-3], [7.38e-3, 4.22e-3]]),
    (32, [[2.11e-3, 1.01e-3], [2.00e-3, 9.77e-4]]),
    (64, [[5.23e-4, 2.44e-4], [5.16e-4, 2.42e-4]]),
    (128, [[1.31e-4, 6.07e-5], [1.30e-4, 6.07e-5]]),
    (256, [[3.27e-5, 1.53e-5], [3.26e-5, 1.53e-5]]),
];
const TABLE_4: Errors = [
    (16, [[5.92e-2, 2.23e-2], [5.01e-2, 2.15e-2]]),
    (32, [[1.95e-2, 6.40e-3], [1.72e-2, 6.09e-3]]),
    (64, [[7.02e-3, 1.58e-3], [5.55e-3, 1.52e-3]]),
    (128, [[2.54e-3, 3.82e-4], [1.84e-3, 3.74e-4]]),
    (256, [[9.67e-4, 9.37e-5], [6.56e-4, 9.21e-5]]),
];
const TABLE_5: Errors = [
    (10, [[1.13e-1, 4.23e-2], [5.67e-2, 2.83e-2]]),
    (20, [[3.72e-2, 1.02e-2], [2.35e-2, 8.77e-3]]),
    (40, [[1.37e-2, 2.51e-3], [8.57e-3, 2.30e-3]]),
    (80, [[5.18e-3, 7.18e-4], [3.02e-3, 5.97e-4]]),
    (160, [[1.78e-3, 1.71e-4], [1.13e-3, 1.59e-4]]),
];
const TABLE_6: Errors = [
    (16, [[4.34e-2, 2.02e-2], [3.99e-2, 1.95e-2]]),
    (32, [[1.44e-2, 5.55e-3], [1.31e-2, 5.41e-3]]),
    (64, [[5.32e-3, 1.46e-3], [4.76e-3, 1.40e-3]]),
    (128, [[1.78e-3, 3.69e-4], [1.60e-3, 3.61e-4]]),
    (256, [[6.81e-4, 9.00e-5], [5.91e-4, 8.89e-5]]),
];

/// For each family and each of `MASSES`, the top speed and the energy loss in percent.
type Losses = [(Family, [[f64; 2]; 2]); 3];
const TABLE_7: Losses = [
    (TRIANGLES, [[0.947, 80.9], [0.690, 72.7]]),
    (DELAUNAY, [[1.22, 77.2], [0.864, 70.5]]),
    (QUADS, [[1.48, 72.6], [0.794, 64.0]]),
];
const TABLE_8: Losses = [
    (TRIANGLES, [[0.930, 7.66], [0.929, 7.65]]),
    (DELAUNAY, [[3.82, 9.28], [2.92, 9.06]]),
    (QUADS, [[0.925, 7.66], [0.926, 7.65]]),
];

fn convergence(bench: &mut Bench, case: &str, family: Family, table: &Errors) -> Result<()> {
    let (dt, bound) =
        if family == DELAUNAY { ("5/16*h", Bound::Times(0.2, 2.5)) } else { ("sqrt(2)/4*h", Bound::Percent(1.0)) };
    for (column, mass) in MASSES.into_iter().enumerate() {
        for (n, errors) in bench.level(table, 3) {
            let sets = format!("{} mesh.n={n} time.dt={dt} scheme.mass={mass} scheme.quadrature=low", family.1);
            bench.expect_errors(&format!("{mass}, n = {n}"), &bench.run(case, &sets)?, errors[column], bound);
        }
    }
    Ok(())
}

fn true_errors(bench: &mut Bench) -> Result<()> {
    bench.against(Origin::Guard);
    let table = [
        (TRIANGLES, [[6.797e-2, 7.578e-3], [1.826e-2, 1.820e-3], [4.734e-3, 4.668e-4]]),
        (QUADS, [[9.363e-3, 7.217e-3], [2.467e-3, 1.741e-3], [6.283e-4, 4.331e-4]]),
    ];
    for ((name, mesh), rows) in table {
        for (n, errors) in [16, 32, 64].into_iter().zip(rows) {
            let summary = bench.run("taylor-green", &format!("{mesh} mesh.n={n}"))?;
            bench.expect_errors(&format!("{name}, n = {n}"), &summary, errors, Bound::Percent(0.5));
        }
    }
    Ok(())
}

/// Each row of Table 7 or 8: the family, the paper's n, the mass and the figures.
fn rows(table: Losses) -> impl Iterator<Item = (Family, u32, &'static str, [f64; 2])> {
    table.into_iter().flat_map(|(family, figures)| {
        [0, 1].map(|k| (family, if family == DELAUNAY { 80 } else { 128 }, MASSES[k], figures[k]))
    })
}

fn large_steps((name, mesh): Family, n: u32, mass: &str, dt: u32) -> [String; 2] {
    let sets = format!("{mesh} mesh.n={n} scheme.mass={mass} time.dt={dt} time.end=1000 scheme.quadrature=low");
    [format!("{name}, {mass}, n = {n}"), sets]
}

fn many_large_steps(bench: &mut Bench) -> Result<()> {
    for (family, n, mass, [speed, loss]) in rows(TABLE_7) {
        let is_papers = bench.full && family == TRIANGLES && mass == "lumped";
        let coarsening = if is_papers {
            1
        } else if bench.full {
            4
        } else {
            8
        };
        let ([what, sets], mut trace) = (large_steps(family, n / coarsening, mass, 1), Trace::default());
        let summary = bench.follow("gresho", &sets, &mut trace)?;
        let peak = trace.energies.iter().skip(1).copied().reduce(f64::max).map(|peak| peak / summary.energy.initial);
        bench.against(Origin::Exact).expect(
            format!("{what}: peak over initial energy"),
            peak,
            None,
            Bound::AtMost(1.0),
        );
        let (origin, figures) = match is_papers {
            true => (Origin::Published, [(Some(loss), Bound::Within(10.0)), (Some(speed), Bound::Times(0.5, 2.0))]),
            false => (Origin::Guard, [(None, Bound::Between(50.0, 99.9)), (None, Bound::Between(0.05, 2.0 * speed))]),
        };
        let computed = [("energy loss in %", summary.energy.loss_percent), ("top speed", Some(summary.max_speed))];
        for ((name, computed), (reference, bound)) in computed.into_iter().zip(figures) {
            bench.against(origin).expect(format!("{what}: {name}"), computed, reference, bound);
        }
    }
    Ok(())
}

fn one_huge_step(bench: &mut Bench) -> Result<()> {
    for (family, n, mass, [speed, loss]) in rows(TABLE_8) {
        let [what, sets] = large_steps(family, n, mass, 1000);
        let summary = bench.run("gresho", &sets)?;
        if family != DELAUNAY {
            bench.expect(format!("{what}: top speed"), summary.max_speed, speed, Bound::Within(0.005));
        }
        let bound = if family == DELAUNAY { Bound::Times(0.7, 1.3) } else { Bound::Within(0.05) };
        bench.expect(format!("{what}: energy loss in %"), summary.energy.loss_percent, loss, bound);
    }
    Ok(())
}

fn unstabilised_growth(bench: &mut Bench) -> Result<()> {
    bench.against(Origin::Guard);
    for (mass, end) in MASSES.into_iter().zip([30, 100]) {
        for steps in bench.level(&[64, 256], 1) {
            for (scheme, bound) in [("galerkin", Bound::AtLeast(1.1)), ("afc", Bound::AtMost(1.001))] {
                let sets =
                    format!("mesh.n=32 scheme.name={scheme} scheme.mass={mass} time.dt=1/{steps} time.end={end}");
                let mut trace = Trace { ceiling: Some(10.0), ..Trace::default() };
                bench.follow("gresho", &sets, &mut trace)?;
                let ratios = trace.energies.iter().scan(f64::INFINITY, |least, &energy| {
                    *least = least.min(energy);
                    Some(energy / *least)
                });
                bench.expect(format!("{scheme}, {mass}, dt = 1/{steps}: growth"), ratios.reduce(f64::max), None, bound);
            }
        }
    }
    Ok(())
}
