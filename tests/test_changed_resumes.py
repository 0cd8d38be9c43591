"""Runs that go on from a checkpoint with other data, settings or monitors."""

import numpy as np
import pytest

RESUME = {"args": ["--resume"], "out": "run"}
CHANNEL = """
mesh = { n = [8, 6], max = [2, 1] }
flow.viscosity = 0.05
scalar.T = { diffusivity = 1e-3 }
boundary.xmin = { type = "velocity", flow_rate = "1 + 0.3*sin(9*t)", profile = "developed", scalars = { T = "y" } }
boundary.xmax.type = "outflow"
boundary.ymin = { type = "wall", fluxes = { T = 0.1 } }
boundary.ymax.type = "wall"
time = { dt = 0.05, end = 1 }
monitor = { forces = ["ymin"], probes = { a = [0.5, 0.5] }, derived = { twice = "2*probe.a.u" } }
average = { start = 0.22, over = ["x"] }
"""


def test_a_steady_scalar_takes_its_new_wall_value(keelflow):
    sets = {"mesh.n": 12, "constants.Ra": 1e4}
    keelflow.run("heated-cavity", sets, out="run")
    hotter = sets | {"boundary.xmin.scalars.T": 2}
    resumed, fresh = keelflow.run("heated-cavity", hotter, ranks=2, **RESUME), keelflow.run("heated-cavity", hotter)
    assert resumed.summary["scalars"]["T"]["max"] == pytest.approx(2)
    assert resumed.summary["derived"] == pytest.approx(fresh.summary["derived"], rel=1e-2)


def test_a_change_of_the_stabilisation_gives_no_jolt(keelflow):
    sets = {"mesh.n": 16, "time": "{dt = 1e-3, end = 0.1}"}
    keelflow.run("cavity", sets | {"scheme.pressure_stabilization": "becker-hansbo"}, out="run")
    energy = keelflow.run("cavity", sets | {"time.end": 0.103}, ranks=2, **RESUME).history["energy"]
    assert np.abs(np.diff(np.log(energy[-5:]))).max() < 0.01


@pytest.mark.parametrize("scheme", ["afc", "hybrid"])
def test_a_job_without_a_step_follows_a_moved_probe_and_keeps_its_warnings(keelflow, scheme):
    sets = {"scheme.name": scheme}
    first = keelflow.run(CHANNEL, sets, out="run").summary
    changes = {"monitor.probes.a": [0.5, 0.1], "monitor.torques.ymax": [0, 0]}
    summary = keelflow.run(CHANNEL, sets | changes, ranks=2, **RESUME).summary
    assert summary["derived"]["twice"] == pytest.approx(2 * summary["probes"]["a"]["velocity"][0])
    warnings = "\n".join(summary["warnings"])
    assert "monitor.probes.a was" in warnings and ("took no step" in warnings) == (scheme == "hybrid")
    assert "too coarse" in "".join(first["warnings"]) and "too coarse" in warnings


def test_an_integral_without_a_value_does_not_end_the_run(keelflow):
    sets = {"monitor.integrals.j": "sqrt(0.52 - t)", "monitor.integrals.heat": "T"}
    keelflow.run(CHANNEL, sets | {"time.end": 0.8}, out="run")
    run = keelflow.run(CHANNEL, sets, ranks=2, **RESUME)
    assert (np.isnan(run.history["integral.j"]) == (run.history["time"] > 0.52)).all()
    assert np.isfinite(run.history["integral.heat"]).all()
    assert "integral has no value" in "".join(run.summary["warnings"])
