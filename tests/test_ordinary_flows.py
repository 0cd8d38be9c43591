"""Flows as a new user sets them up, with the defaults, against their known answers."""

import numpy as np
import pytest

BOTH = pytest.mark.parametrize("scheme", ["afc", "hybrid"])
PRESSURES = {"boundary.xmin.type": "pressure", "boundary.xmin.value": "P0 + dp"}
PRESSURES |= {"boundary.xmax.type": "pressure", "boundary.xmax.value": "P0"}


def quiet(run):
    assert run.summary["warnings"] == [] and "warning" not in run.stderr
    return run.summary


def drop(summary, first, second):
    return summary["probes"][first]["pressure"] - summary["probes"][second]["pressure"]


@pytest.mark.parametrize(
    "sets",
    [{}, {"mesh.cell": "quad", "time.theta": 1}, PRESSURES, PRESSURES | {"scheme.name": "hybrid", "mesh.n": [10, 4]}],
    ids=["traction", "traction-euler", "pressure-afc", "pressure-hybrid"],
)
def test_a_pressure_difference_drives_poiseuille_flow(keelflow, sets):
    run = keelflow.flow("pressure-driven", sets)
    assert quiet(run)["probes"]["c"]["velocity"][0] == pytest.approx(1, rel=0.02)
    assert run.summary["forces"]["ymin"] == pytest.approx([0.2, -1], rel=0.02)
    assert np.abs(run.history["budget.residual"]).max() < 1e-8


@pytest.mark.parametrize(("nu", "within"), [(1e-4, 0.05), (1e-3, 0.005)])
def test_couette_flow_between_circles_is_the_same_at_any_viscosity(keelflow, nu, within):
    summary = quiet(keelflow.flow("couette", {"flow.viscosity": nu}, ranks=3))
    assert summary["probes"]["m"]["velocity"][1] == pytest.approx(0.13878, rel=within)


@BOTH
@pytest.mark.parametrize("steady", [False, True])
@pytest.mark.parametrize("box", [{"mesh.n": 12, "mesh.pattern": "delaunay"}, {"mesh.n": 4, "mesh.cell": "tet"}])
def test_a_tank_stays_at_rest(keelflow, scheme, steady, box):
    sets = box | {"scheme.name": scheme, "time.steady": steady} | ({} if steady else {"time.end": 2})
    if "mesh.cell" in box:
        sets |= {"flow.force": [0, -9.81, 0], "monitor.probes.lo": [0.5, 0.1, 0.5], "monitor.probes.hi": [0.5, 0.9, 0]}
    summary = quiet(keelflow.flow("tank", sets, ranks=2))
    assert summary["max_speed"] < 1e-6 and drop(summary, "lo", "hi") == pytest.approx(0.8 * 9.81)


@BOTH
def test_a_steady_solve_brings_a_stirred_fluid_to_rest(keelflow, scheme):
    sets = {"scheme.name": scheme, "mesh.n": 8, "boundary.ymax.type": "wall", "flow.initial": ["sin(3*y)", "x"]}
    assert quiet(keelflow.run("cavity", sets, ranks=2))["max_speed"] < 1e-8


@BOTH
def test_the_flat_plate_of_blasius(keelflow, scheme):
    summary = quiet(keelflow.flow("plate", {"scheme.name": scheme, "time.end": 4}))
    assert summary["max_speed"] == pytest.approx(1.02, rel=0.02)
    assert summary["forces"]["plate"][0] == pytest.approx(0.00676, rel=0.02)
    # The corner between the two outflows sends no wiggles upstream.
    assert summary["probes"]["far"]["velocity"][0] == pytest.approx(1.012, rel=2e-3)


@BOTH
def test_a_short_step_changes_no_force(keelflow, scheme):
    sets = {"scheme.name": scheme, "mesh.file": keelflow.mesh("cylinder")}
    drags = []
    for more in ({}, {"time.dt": 1e-5, "time.end": 8.00005}, {"time.end": 8.2}):
        run = keelflow.flow("short-last-step", sets | more, ranks=2 if more else None, out="run", args=["--resume"])
        drags.append(500 * quiet(run)["forces"]["body"][0])
    assert drags == pytest.approx([5.56] * 3, rel=0.02) and drags == pytest.approx([drags[0]] * 3, rel=1e-3)


@BOTH
def test_a_plug_inlet_delivers_its_area_times_its_speed(keelflow, scheme):
    sets = {"scheme.name": scheme, "monitor.flow_rates": ["in", "out", "wall"]}
    rates = quiet(keelflow.flow("plug-inlet", sets, ranks=2))["flow_rates"]
    assert rates["out"] == pytest.approx(0.776, rel=1e-3)
    assert [rates["in"], rates["wall"]] == pytest.approx([-rates["out"], 0], abs=1e-8)


@BOTH
def test_a_curved_slip_wall_exerts_no_torque(keelflow, scheme):
    summary = quiet(keelflow.flow("curved-slip", {"scheme.name": scheme}, ranks=3))
    assert summary["probes"]["m"]["velocity"][1] == pytest.approx(0.7, rel=1e-3)


@BOTH
def test_a_viscous_ball_keeps_turning_in_a_slip_wall(keelflow, scheme):
    ball = 'SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.3;'
    case = f"""
        mesh.file = "{keelflow.mesh(ball)}"
        scheme.name = "{scheme}"
        flow = {{ viscosity = 1, initial = ["0.01*(z - y)", "0.01*x", "-0.01*x"] }}
        boundary.rest.type = "slip"
        time = {{ dt = 0.05, end = 0.25 }}
    """
    # Higher orders resolve the roughness of the flat facets.
    run = keelflow.run(case, {"scheme.order": 1} if scheme == "hybrid" else {}, ranks=2)
    # With the stress nu grad u, nine tenths of the energy would be gone.
    assert abs(run.summary["energy"]["loss_percent"]) < 3
    assert np.abs(run.history["budget.residual"]).max() < 1e-8 * run.history["energy"][0]


@BOTH
@pytest.mark.parametrize("kind", ["outflow", "pressure"])
def test_the_level_of_the_given_pressure_changes_nothing_else(keelflow, scheme, kind):
    runs = []
    for level, ranks in ((0, 1), (101.325, 3)):
        sets = {"scheme.name": scheme, "time.end": 20, "monitor.forces": ["ymin"], "boundary.xmax.type": kind}
        sets["boundary.xmax.value"] = level if kind == "pressure" else [-level, 0]
        runs.append(keelflow.flow("atmospheric-outlet", sets, ranks=ranks))
    plain, raised = runs
    assert drop(quiet(raised), "a", "b") == pytest.approx(12 * 1e-6 * 1e-3 / 1e-4 * 0.04, rel=0.02)
    assert raised.fields["velocity"][-1] == pytest.approx(plain.fields["velocity"][-1], abs=1e-10)
    assert raised.fields["pressure"][-1] - 101.325 == pytest.approx(plain.fields["pressure"][-1], abs=1e-11)
    drag, lift = raised.summary["forces"]["ymin"]
    assert [drag, lift + 101.325 * 0.08] == pytest.approx(plain.summary["forces"]["ymin"], abs=1e-12)


def test_a_channel_of_stretched_hexes_takes_few_iterations(keelflow):
    mesh = keelflow.mesh("channel", "-setnumber", "cells", 26)
    summary = keelflow.flow("channel", {"mesh.file": mesh, "time.end": 0.01}, ranks=2).summary
    assert summary["solver"]["method"] == "multigrid" and summary["solver"]["mean_iterations"] < 40


@BOTH
def test_a_converged_steady_solve_resumes_to_the_flow_of_another_viscosity(keelflow, scheme):
    sets = {"scheme.name": scheme, "mesh.n": 12}
    keelflow.run("cavity", sets, out="run")
    resumed = keelflow.run("cavity", sets | {"flow.viscosity": 0.004}, ranks=2, out="run", args=["--resume"])
    straight = keelflow.run("cavity", sets | {"flow.viscosity": 0.004})
    assert resumed.summary["energy"]["final"] == pytest.approx(straight.summary["energy"]["final"], rel=1e-5)


def test_a_steady_solve_goes_on_from_rough_solves_with_the_users_preconditioner(keelflow):
    # Too few for a full solve, which takes the ILU of PETSc 3.26 about twice as many as that of 3.18.
    limit = 20 if "PETSc 3.1" in keelflow("--version").stdout else 30
    rough = keelflow.run("cavity", {"mesh.n": 24, "solver.max_iterations": limit}, args=["--", "-pc_type", "ilu"])
    assert (rough.summary["solver"]["kind"], rough.summary["solver"]["method"]) == ("custom", "ilu")
    assert rough.history["iterations"].max() == limit
    exact = keelflow.run("cavity", {"mesh.n": 24})
    assert rough.summary["energy"]["final"] == pytest.approx(exact.summary["energy"]["final"], rel=1e-6)
