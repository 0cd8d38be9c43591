"""Transported scalars and buoyancy."""

import csv

import numpy as np
import pytest
from conftest import ROOT

CASES = ROOT / "cases/scalars"
BOTH = pytest.mark.parametrize("scheme", ["afc", "hybrid"])
DYE = {"scalar.c.diffusivity": 0, "scalar.c.initial": "if(abs(y - 0.5) < 0.25 && x > 0.3, 1, 0)"}
# Warm fluid rises in a box that is closed or periodic.
BUBBLE = """
mesh.n = 12
flow.viscosity = 0.02
scalar.T = { diffusivity = 0.02, initial = "cos(pi*x)*cos(pi*y)^2", buoyancy = [0, 4], bounded = false }
boundary.rest.type = "slip"
solver.rtol = 1e-11
time = { dt = 0.05, end = 1 }
"""
# Water in a channel of 10 by 2 mm, heated through the floor.
DUCT = """
mesh = { n = [12, 6], max = [0.01, 0.002], pattern = "delaunay" }
flow.viscosity = 1e-6
scalar.T = { diffusivity = 1.4e-7, initial = 293 }
scalar.salt = { diffusivity = 1e-9, initial = 35 }
boundary.xmin = { type = "velocity", value = ["1e4*y*(0.002 - y)", 0], scalars = { T = 293, salt = 35 } }
boundary.xmax.type = "outflow"
boundary.ymin = { type = "wall", fluxes = { T = 1e-3 } }
boundary.ymax.type = "wall"
time = { dt = 0.1, end = 1 }
[monitor]
fluxes = ["xmin", "xmax", "ymin", "ymax"]
flow_rates = ["xmax"]
probes = { a = [0.005, 0.0005] }
lines = { across = { from = [0.005, 0], to = [0.005, 0.002], points = 5 } }
integrals = { heat = "T" }
"""


def assert_bounded_and_conserved(run, drift=1e-6):
    history = run.history
    assert history["scalar.c.min"].min() > -1e-8 and history["scalar.c.max"].max() < 1 + 1e-8
    assert run.fields["c"].min() > -1e-8 and run.fields["c"].max() < 1 + 1e-8
    np.testing.assert_allclose(history["scalar.c.total"], history["scalar.c.total"][0], rtol=drift)


@pytest.mark.parametrize("cfl", [0.5, 5])
@pytest.mark.parametrize("scheme", ["afc", "hybrid", "vorticity"])
def test_dye_in_a_shear_layer_keeps_its_bounds_and_total(keelflow, scheme, cfl):
    n = 12 if scheme == "hybrid" else 24
    sets = DYE | {"scheme.name": scheme, "mesh.cell": "triangle", "mesh.n": n, "time.dt": cfl / n, "time.end": 0.8}
    one, three = (keelflow.run("double-shear-layer", sets, ranks=ranks) for ranks in (1, 3))
    for run in (one, three):
        assert_bounded_and_conserved(run)
    assert np.abs(one.fields["c"][-1] - one.fields["c"][0]).max() > 0.5
    np.testing.assert_allclose(np.sort(three.fields["c"][-1]), np.sort(one.fields["c"][-1]), atol=1e-3)


def upwind_error(n, cfl):
    """The slotted disc's L1 error after one turn, by upwind differences and forward Euler."""
    x, y = np.meshgrid(*[np.linspace(-0.5, 0.5, n + 1)] * 2, indexing="ij")
    start = ((x**2 + (y - 0.25) ** 2 < 0.15**2) & ((abs(x) > 0.0251) | (y > 0.351))).astype(float)
    c, steps = start.copy(), round(np.pi * n / cfl)
    for _ in range(steps):
        padded = np.pad(c, 1)
        across = np.where(-y > 0, padded[:-2, 1:-1], padded[2:, 1:-1])
        along = np.where(x > 0, padded[1:-1, :-2], padded[1:-1, 2:])
        c = c + 2 * np.pi / steps * n * (abs(y) * (across - c) + abs(x) * (along - c))
    return np.abs(c - start).sum() / n**2


@pytest.mark.parametrize("ranks, cfl, n", [(1, 0.5, 100), (3, 0.5, 70), (1, 5, 70), (3, 5, 70)])
def test_a_slotted_disc_turns_once(keelflow, ranks, cfl, n):
    # On the coarser meshes, a wider box keeps the disc's smeared edge from flowing out.
    box = {} if n == 100 else {"mesh.min": [-0.7, -0.7], "mesh.max": [0.7, 0.7], "time.dt": 2 * cfl / n}
    run = keelflow.run(CASES / "slotted-disc.toml", {"constants.n": n, "constants.cfl": cfl} | box, ranks=ranks)
    assert_bounded_and_conserved(run)
    if n == 100:
        assert run.summary["scalars"]["c"]["l1_error"] < 0.5 * upwind_error(n, cfl)


@pytest.mark.parametrize("cell, cfl", [("quad", 0.5), ("triangle", 0.9)])
def test_a_smooth_hill_converges_at_second_order(keelflow, cell, cfl):
    runs = [
        keelflow.run(CASES / "hill.toml", {"constants.n": n, "mesh.cell": cell, "time.dt": cfl / n}) for n in (48, 96)
    ]
    coarse, fine = (run.summary["scalars"]["c"]["l1_error"] for run in runs)
    assert np.log2(coarse / fine) > 1.8


@BOTH
def test_the_heat_that_enters_a_duct_leaves_it_and_a_constant_stays(keelflow, scheme):
    sets = {"scheme.name": scheme, "time": "{ steady = true }"}
    one, three = (keelflow.run(DUCT, sets, ranks=ranks).summary for ranks in (1, 3))
    heat = {group: fluxes["T"] for group, fluxes in three["fluxes"].items()}
    assert heat["ymin"] == pytest.approx(-1e-5) and abs(heat["ymax"]) < 1e-12
    assert abs(sum(heat.values())) < 1e-9
    assert three["fluxes"]["xmax"]["salt"] == pytest.approx(35 * three["flow_rates"]["xmax"])
    assert [three["scalars"]["salt"][key] for key in ("min", "max")] == pytest.approx([35, 35], abs=1e-8)
    assert three["probes"]["a"]["T"] == pytest.approx(one["probes"]["a"]["T"], abs=1e-4)
    assert three["scalars"]["T"]["max"] > 294


@pytest.mark.parametrize("cell", ["hex", "tet"])
def test_conduction_with_a_source_and_a_flux_in_3d(keelflow, cell):
    case = """
    mesh = { n = 4, map = ["x", "y*(1 + y)/2", "z"] }
    flow.viscosity = 1
    scalar.T = { diffusivity = 0.5, source = "0.5*pi^2*sin(pi*y)" }
    boundary.ymin = { type = "wall", scalars = { T = 0 } }
    boundary.ymax = { type = "wall", fluxes = { T = "0.5*(1 - pi)" } }
    boundary.rest.type = "wall"
    time.steady = true
    exact.T = "sin(pi*y) + y"
    """
    coarse, fine = (
        keelflow.run(case, {"mesh.cell": cell, "mesh.n": n}, ranks=2).summary["error"]["T"] for n in (5, 10)
    )
    assert fine < 0.05 and coarse / fine > 3.3


@BOTH
def test_buoyancy_is_second_order_in_time_and_in_the_budget(keelflow, scheme):
    sets = {"scheme.name": scheme} | ({"scheme.reference_speed": 1000} if scheme == "afc" else {"mesh.n": 6})
    runs = [keelflow.run(BUBBLE, sets | {"time.dt": dt}) for dt in (0.04, 0.02, 0.01)]
    for name in ("velocity", "T"):
        coarse, middle, fine = (run.fields[name][-1] for run in runs)
        assert np.linalg.norm(coarse - middle) / np.linalg.norm(middle - fine) > 3.4, name
    history = runs[-1].history
    assert history["budget.forcing"].sum() > history["energy"][-1] > 0.1


@pytest.mark.parametrize(
    "sets",
    [{}, {"scheme.name": "hybrid", "mesh.n": 6}, {"scheme.omega": 0.5}, {"scheme.omega": 0.5, "time.theta": 0.5}],
)
def test_a_level_of_the_temperature_changes_neither_the_flow_nor_its_budget(keelflow, sets):
    cold = keelflow.run(BUBBLE, sets, ranks=2).history
    warm = keelflow.run(BUBBLE, sets | {"scalar.T.initial": "300 + cos(pi*x)*cos(pi*y)^2"}).history
    assert np.abs(cold["budget.residual"]).max() < 1e-9
    for column in ("energy", "budget.forcing", "budget.pressure_stabilization", "budget.time_scheme"):
        np.testing.assert_allclose(warm[column], cold[column], atol=1e-5, err_msg=column)


def test_no_waves_grow_in_a_linear_stratification(keelflow):
    run = keelflow.run(CASES / "stratified-tank.toml", {"time.end": 2000})
    assert run.history["max_speed"].max() < 1e-8 and not run.summary["warnings"]


STILL = """
mesh = { cell = "quad", n = 12 }
flow.viscosity = 1e-3
scalar.T.diffusivity = 0.01
boundary.xmin = { type = "wall", scalars = { T = 0 } }
boundary.rest.type = "wall"
time = { cfl = 0.5, end = 5 }
"""


@pytest.mark.parametrize(
    "sets",
    [
        {"boundary.xmin.scalars.T": 1},
        {"boundary.xmin.scalars.T": "if(abs(t - 3) < 0.5, 1, 0)"},
        {"scalar.T.source": "exp(-50*((x - 0.5)^2 + (y - 0.2)^2))", "scalar.T.buoyancy": [0, 1]},
    ],
)
def test_a_cfl_number_follows_scalars_in_a_fluid_at_rest(keelflow, sets):
    adaptive, fixed = (keelflow.run(STILL, sets | step).summary for step in ({}, {"time.dt": 0.01}))
    assert adaptive["scalars"]["T"] == pytest.approx(fixed["scalars"]["T"], rel=0.05, abs=2e-3)
    assert adaptive["max_speed"] == pytest.approx(fixed["max_speed"], rel=0.05) and not adaptive["warnings"]


def test_a_run_is_steady_only_after_the_last_change_of_a_wall_value(keelflow):
    sets = {"boundary.xmin.scalars.T": "min(max(t - 100, 0), 1)", "time": "{ dt = 4, end = 2000, until_steady = 1e-6 }"}
    summary = keelflow.run(STILL, sets, ranks=2).summary
    assert summary["steady"] and summary["time"] < 1000 and summary["scalars"]["T"]["min"] > 0.999


@pytest.mark.parametrize(
    "sets",
    [
        {},
        {"mesh.cell": "quad", "mesh.pattern": "uniform", "mesh.map": ["x", "y + 0.1*sin(pi*x)*sin(2*pi*y)"]},
        {"scheme.name": "hybrid"},
    ],
)
def test_a_stratified_tank_stays_at_rest(keelflow, sets):
    """The density is no polynomial, so that no scheme balances it exactly."""
    sets = sets | {"scalar.T.initial": "293 + 5*tanh(4*y - 2)/tanh(2)", "time.end": 100}
    runs = [keelflow.run(CASES / "stratified-tank.toml", sets | {"mesh.n": n}) for n in (12, 24)]
    coarse, fine = (np.sqrt(2 * run.history["energy"].max()) for run in runs)
    assert fine < 1e-4 and coarse / fine > 3.5


def test_scalars_are_in_every_result_and_survive_a_resume(keelflow):
    sets = {"average.start": 0.3, "solver.rtol": 1e-10}
    straight = keelflow.run(DUCT, sets)
    keelflow.run(DUCT, sets | {"time.end": 0.5}, ranks=2, out="parts")
    resumed = keelflow.run(DUCT, sets, ranks=3, out="parts", args=["--resume"])
    for column in ("scalar.T.total", "scalar.T.max", "flux.xmax.T", "probe.a.T", "integral.heat"):
        np.testing.assert_allclose(resumed.history[column], straight.history[column], rtol=1e-7, err_msg=column)
    np.testing.assert_allclose(straight.history["integral.heat"], straight.history["scalar.T.total"], rtol=1e-9)
    mean = straight.summary["averages"]["probe.a.T"]["mean"]
    assert resumed.summary["averages"]["probe.a.T"]["mean"] == pytest.approx(mean, rel=1e-7) and mean > 293
    with open(straight.out / "lines/across.csv") as file:
        last = list(csv.DictReader(file))[-5:]
    assert float(last[1]["T"]) == pytest.approx(straight.history["probe.a.T"][-1])
    keelflow("report", straight.out)
    assert "flux.xmax.T" in (straight.out / "report.html").read_text()

    finer = {"mesh.n": [16, 8], "scheme.name": "hybrid", "flow.initial_from": straight.out, "time.end": 0.1}
    started = keelflow.run(DUCT.replace(", initial = 293", ""), finer, ranks=2)
    warmed = straight.history["scalar.T.total"][-1] - 293 * 2e-5
    assert started.history["scalar.T.total"][0] - 293 * 2e-5 == pytest.approx(warmed, rel=0.15)

    other = keelflow.run(DUCT, sets | {"scalar.c.diffusivity": 1, "boundary.xmin.scalars.c": 0, "time.end": 2},
                         out="parts", args=["--resume"], code=2)  # fmt: skip
    assert "scalar" in other.error


def test_a_study_tabulates_scalars(keelflow):
    keelflow("study", CASES / "hill.toml", "--vary", "constants.n=16,32", "--out", "study")
    assert "error.c" in (keelflow.folder / "study/study.csv").read_text()


@pytest.mark.parametrize(
    "old, new, words",
    [
        (", scalars = { T = 293, salt = 35 }", ", scalars = { T = 293 }", ["xmin", "salt"]),
        ("fluxes = { T = 1e-3 }", "fluxes = { t = 1e-3 }", ["ymin", "t"]),
        ("fluxes = { T = 1e-3 }", "fluxes = { T = 1e-3 }, scalars = { T = 1 }", ["ymin", "T"]),
        ("diffusivity = 1.4e-7", "diffusivity = -1", ["scalar.T.diffusivity"]),
        ("initial = 293 }", 'initial = "sqrt(x - 0.005)" }', ["scalar.T.initial"]),
        ("initial = 293 }", "initial = 293, buoyancy = [0, 0, 1] }", ["scalar.T.buoyancy"]),
        ("salt", "pressure", ["pressure"]),
        ("salt", "x", ["scalar.x"]),
    ],
)
def test_bad_scalars_get_one_message(keelflow, old, new, words):
    error = keelflow.run(DUCT.replace(old, new), ranks=2, code=2).error
    assert all(word in error for word in words), error


@pytest.mark.parametrize("cell, n", [("quad", [8, 16]), ("quad", [32, 16]), ("triangle", [32, 16])])
def test_no_heat_leaks_across_a_fast_flow(keelflow, cell, n):
    """The Peclet number is 1e4, and the exact temperature a parabola with a peak of 1."""
    case = """
    mesh = { max = [4, 1], periodic = ["x"] }
    flow = { viscosity = 0.01, bulk_velocity = [10, 0] }
    scalar.T = { diffusivity = 1e-3, source = 8e-3 }
    boundary.rest = { type = "wall", scalars = { T = 0 } }
    time.steady = true
    monitor = { integrals = { heat = "T" }, derived = { inverse = "1/integral.heat" } }
    """
    summary = keelflow.run(case, {"mesh.cell": cell, "mesh.n": n}, ranks=2).summary
    assert summary["scalars"]["T"]["max"] == pytest.approx(1, rel=0.01) and not summary["warnings"]


def test_a_change_of_one_kelvin_is_awaited_after_initial_from(keelflow):
    case = """
    mesh.n = 4
    flow.viscosity = 0.1
    scalar.T = { diffusivity = 0.1, initial = 293.5 }
    boundary.xmin = { type = "wall", scalars = { T = "294 + if(t > 100, 1, 0)" } }
    boundary.xmax = { type = "wall", scalars = { T = 293 } }
    boundary.rest.type = "wall"
    time = { dt = 1, end = 200, until_steady = 1e-4 }
    """
    first = keelflow.run(case, {"time.end": 5})
    summary = keelflow.run(case, {"flow.initial_from": first.out}, ranks=2).summary
    assert summary["steady"] and summary["scalars"]["T"]["max"] == pytest.approx(295)
