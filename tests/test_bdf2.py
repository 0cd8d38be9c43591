"""The BDF methods of the afc and hybrid schemes, and the choice of a time method."""

import shutil

import numpy as np
import pytest
from conftest import ROOT

BOTH = pytest.mark.parametrize("scheme", ["afc", "hybrid"])
# It starts smoothly from rest, so that the initial state is a discrete solution too.
PULSE = """
mesh = { n = [8, 4], max = [2, 1] }
flow = { viscosity = 0.05, force = [0, "x*sin(2*t)^3"] }
boundary.xmin = { type = "velocity", value = ["4*y*(1 - y)*sin(2*t)^4", 0] }
boundary.xmax = { type = "pressure", value = "5 + t" }
boundary.rest.type = "wall"
solver.rtol = 1e-12
time = { dt = 0.05, end = 1 }
monitor.forces = ["rest"]
"""
STIRRED = """
mesh.n = 8
flow = { viscosity = 1e-3, initial = ["random(1)", "random(2)"] }
boundary = { ymin.type = "slip", rest.type = "wall" }
solver.rtol = 1e-12
time = { dt = 0.1, end = 2 }
"""


def outcome(run):
    return [run.fields["velocity"][-1], run.fields["pressure"][-1], np.array(run.summary["forces"]["rest"])]


@BOTH
@pytest.mark.parametrize("varying", [False, True])
def test_second_order_in_velocity_pressure_and_force(keelflow, scheme, varying):
    def solve(dt, varying):
        # At any step the projected stabilisation is then the same operator.
        sets = {"scheme.name": scheme} | ({"scheme.reference_speed": 1000} if scheme == "afc" else {})
        out = keelflow.name("run")
        for step, end in [(dt, 0.48), (dt / 2, 1 - dt), (dt, 1)] if varying else [(dt, 1)]:
            run = keelflow.run(PULSE, sets | {"time.dt": step, "time.end": end}, out=out, args=["--resume"])
        return run

    coarse, fine, reference = solve(0.04, varying), solve(0.01, varying), solve(0.00125, False)
    assert fine.history["dt"][-1] / fine.history["dt"][-2] == pytest.approx(2 if varying else 1)
    for a, b, exact in zip(outcome(coarse), outcome(fine), outcome(reference), strict=True):
        assert np.log2(np.linalg.norm(a - exact) / np.linalg.norm(b - exact)) / 2 > 1.8
    assert np.abs(fine.history["budget.residual"]).max() < 1e-10


@BOTH
@pytest.mark.parametrize("dt", [0.002, 0.1, 100])
def test_the_energy_in_the_methods_norm_never_rises(keelflow, scheme, dt):
    history = keelflow.run(STIRRED, {"scheme.name": scheme, "time.dt": dt, "time.end": 20 * dt}, ranks=2).history
    assert np.diff(history["method_energy"]).max() < 1e-13
    assert np.abs(history["budget.residual"]).max() < 1e-9


def test_the_methods_norm_is_that_of_the_last_two_states(keelflow):
    run = keelflow.run(STIRRED, {"mesh.cell": "quad", "output.every": 0.1}, ranks=3)
    masses = np.prod(np.where(np.isin(run.fields["points"][:, :2], (0, 1)), 1 / 16, 1 / 8), axis=1)
    u = run.fields["velocity"]
    squares = (u[1:] ** 2 + (2 * u[1:] - u[:-1]) ** 2).sum(axis=2)
    assert run.history["method_energy"][1:] == pytest.approx(squares @ masses / 4, rel=1e-9)


@BOTH
@pytest.mark.parametrize("steps", [{"time.dt": 0.0125}, {"time.cfl": 0.3, "time.dt": 0.1}], ids=["fixed", "adaptive"])
def test_a_resumed_run_equals_the_straight_one(keelflow, scheme, steps):
    sets = steps | {"scheme.name": scheme, "output.checkpoint_steps": 7}
    straight = keelflow.run(PULSE, sets)
    shutil.copytree(straight.out, keelflow.folder / "parts")
    max((keelflow.folder / "parts/checkpoints").iterdir()).unlink()
    resumed = keelflow.run(PULSE, sets, ranks=3, out="parts", args=["--resume"])
    assert "resuming" in resumed.stdout
    for name, column in straight.history.items():
        assert name == "iterations" or resumed.history[name] == pytest.approx(column, rel=1e-7, abs=1e-9), name


@BOTH
def test_auto_is_bdf2_with_boundaries_unless_a_key_of_theta_is_given(keelflow, scheme):
    def is_bdf2(case, sets):
        run = keelflow.run(case, {"scheme.name": scheme, "mesh.n": 4, "time.end": 0.2} | sets)
        again = keelflow.run(run.out / "case.toml")
        assert list(again.history["energy"]) == list(run.history["energy"]) and again.summary["warnings"] == []
        return "method_energy" in run.history

    assert is_bdf2(STIRRED, {}) and is_bdf2(STIRRED, {"time.convection": "extrapolated"})
    assert is_bdf2("taylor-green", {"time.method": "bdf2", "time.theta": 0.7})
    assert not is_bdf2("double-shear-layer", {})
    for key, value in {"theta": 0.5, "euler_steps": 0, "convection": "lagged", "method": "theta"}.items():
        assert not is_bdf2(STIRRED, {f"time.{key}": value})


def test_keys_without_an_effect_are_named_and_other_schemes_refuse_bdf2(keelflow):
    warnings = keelflow.check("taylor-green", {"time.method": "bdf2", "time.theta": 1}).stderr
    assert "time.theta: ignored" in warnings and "time.convection: ignored" in warnings
    for scheme in ("vorticity", "galerkin"):
        assert (
            "time.method"
            in keelflow.check("taylor-green", {"time.method": "bdf2", "scheme.name": scheme}, code=2).error
        )


@BOTH
def test_a_released_checkpoint_with_a_pressure_level_goes_on_under_the_new_defaults(keelflow, scheme):
    shutil.copytree(ROOT / f"tests/stored/channel/{scheme}", keelflow.folder / "old")
    sets = {"scheme.name": scheme, "mesh.n": [8, 6], "time.end": 40}
    resumed = keelflow.flow("atmospheric-outlet", sets, ranks=2, out="old", args=["--resume"])
    straight = keelflow.flow("atmospheric-outlet", sets)
    assert "resuming from step 5" in resumed.stdout
    assert resumed.fields["pressure"][-1] == pytest.approx(straight.fields["pressure"][-1], abs=2e-8)


@BOTH
def test_bdf3_is_third_order_on_a_drifting_vortex_and_resumes(keelflow, scheme):
    case = """
    mesh = { n = 6, periodic = ["x", "y"] }
    flow = { viscosity = 0.01, initial = ["1 + sin(2*pi*x)*cos(2*pi*y)", "0.5 - cos(2*pi*x)*sin(2*pi*y)"] }
    solver.rtol = 1e-12
    time = { method = "bdf3", end = 0.2 }
    """
    sets = {"scheme.name": scheme} | ({"scheme.reference_speed": 1000} if scheme == "afc" else {"scheme.order": 4})
    coarse, middle, fine = (
        keelflow.run(case, sets | {"time.dt": dt}).fields["velocity"][-1] for dt in (0.01, 0.005, 0.0025)
    )
    assert np.log2(np.linalg.norm(coarse - middle) / np.linalg.norm(middle - fine)) > 2.8
    keelflow.run(case, sets | {"time.dt": 0.01, "time.end": 0.1}, out="parts")
    resumed = keelflow.run(case, sets | {"time.dt": 0.01}, ranks=3, out="parts", args=["--resume"])
    np.testing.assert_allclose(resumed.fields["velocity"][-1], coarse, atol=1e-8)


DRIFT = """
mesh = { n = 4, max = ["2*pi", "2*pi"], periodic = ["x", "y"] }
flow = { viscosity = 1e-3, initial = ["1 + sin(x)*cos(y)", "-cos(x)*sin(y)"] }
scheme = { name = "hybrid", order = 4 }
time = { method = "bdf3", dt = 0.1, end = 1 }
"""


def test_bdf3_keeps_its_accuracy_after_a_short_step(keelflow):
    straight = keelflow.run(DRIFT)
    keelflow.run(DRIFT, {"time.end": 0.501}, out="parts")
    resumed = keelflow.run(DRIFT, out="parts", args=["--resume"])
    np.testing.assert_allclose(resumed.fields["velocity"][-1], straight.fields["velocity"][-1], atol=1e-3)
    assert straight.history["change"][1] == pytest.approx(straight.history["change"][2], rel=0.05)
    assert not straight.summary["warnings"]


def test_bdf3_warns_when_it_adds_energy(keelflow):
    assert "BDF3 has added" in keelflow.run(DRIFT, {"time.dt": 0.5, "time.end": 15}).stderr
