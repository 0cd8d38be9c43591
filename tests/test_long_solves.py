"""Solves that take long: what `check` predicts of them, and how they stop."""

import re
import signal
import time

import numpy as np
import pytest
from conftest import FLOWS

LEAP = {"mesh.n": 128, "time.dt": 1, "time.end": 2, "output.every": 1}
ROD = {"mesh": '{cell = "tet", n = [80, 7, 7], max = [10, 1, 1]}', "boundary.ymax.value": [1, 0, 0], "monitor": "{}"}
# Without a preconditioner worth the name, one solve goes on for as long as it may.
ENDLESS = {"mesh.n": 64, "solver.max_iterations": 10**9, "solver.rtol": 1e-14}
JACOBI = ["--", "-pc_type", "none", "-ksp_gmres_restart", "2"]


def predicted(keelflow, case, sets, **options):
    lines = dict(line.split(None, 1) for line in keelflow.check(case, sets, **options).stdout.splitlines())
    number, unit = re.search(r"([\d.]+) ([MG])B in all", lines["memory"]).groups()
    return lines["solver"], int(lines["unknowns"]), float(number) * (1024 if unit == "G" else 1)


@pytest.mark.parametrize(
    ("case", "sets"),
    [
        ("gresho", LEAP),
        ("gresho", {"mesh.n": 48, "time.end": 0.02}),
        ("cylinder", {"scheme.name": "hybrid", "scheme.order": 3, "flow.advection": False}),
        ("cavity", {"mesh.n": 100, "time.steady": False, "time.dt": 0.005, "time.end": 0.02}),
        ("gresho", {"scheme.name": "hybrid", "scheme.order": 4, "mesh.n": 32, "time.dt": 1, "time.end": 2}),
        ("taylor-green-3d", {"mesh.n": 13, "solver.kind": "direct", "time.end": 0.1}),
        ("cavity", {"mesh.n": 100, "time": "{dt = 1, end = 12}"}),
        ("gresho", {"scheme.name": "hybrid", "mesh.n": 40, "time.dt": 0.08, "time.end": 0.16}),
        (FLOWS / "pressure-driven.toml", {"mesh.n": [200, 64], "time.dt": 2, "time.end": 6}),
        ("cavity", ROD | {"solver.kind": "direct", "flow.advection": False}),
    ],
    ids="leap fourier hybrid multigrid hybrid-leap periodic-lu settling hard-start pushed rod".split(),
)
def test_check_predicts_the_method_the_unknowns_and_the_memory(keelflow, request, case, sets):
    method, unknowns, megabytes = predicted(keelflow, case, sets, ranks=2)
    if method == "lu":
        request.getfixturevalue("full_petsc")
    summary = keelflow.run(case, sets, ranks=2).summary
    assert (method, unknowns) == (summary["solver"]["method"], summary["unknowns"])
    assert megabytes == pytest.approx(summary["memory"]["peak_total_mb"], rel=0.3)


def test_a_solve_on_stretched_cells_goes_on_beyond_200_iterations_within_the_predicted_memory(keelflow):
    sets = {"scheme.name": "hybrid", "mesh.file": keelflow.mesh("duct", "-setnumber", "across", 14)}
    sets |= {"solver.rtol": 1e-11}
    method, _, megabytes = predicted(keelflow, FLOWS / "duct.toml", sets, ranks=2)
    run = keelflow.flow("duct", sets, ranks=2)
    assert method == run.summary["solver"]["method"] == "coupled-multigrid" and run.history["iterations"][1] > 200
    assert megabytes == pytest.approx(run.summary["memory"]["peak_total_mb"], rel=0.3)
    assert run.history["flow_rate.outlet"][-1] == pytest.approx(0.0351443e-12 * 0.3 / 1e-6, rel=1e-3)


def test_check_counts_the_nodes_of_a_quadratic_streamfunction(keelflow):
    sets = {"mesh.n": 6, "scheme.order": 2, "time.end": 0.001}
    unknowns = predicted(keelflow, "kelvin-helmholtz", sets, ranks=2)[1]
    assert unknowns == keelflow.run("kelvin-helmholtz", sets).summary["unknowns"]


def test_a_hopeless_iteration_is_not_tried(keelflow):
    run = keelflow.run("gresho", {"mesh.n": 64, "time.dt": 2, "time.end": 40}, args=["--", "-log_view"])
    assert "KSPSolve" in run.stdout and "KSPSolve_FS" not in run.stdout


@pytest.mark.parametrize("reason", ["walltime", "signal", "file"])
def test_a_solve_stops_between_iterations_and_the_run_resumes(keelflow, reason):
    limit = ["--walltime", "3"] * (reason == "walltime")
    job, began = keelflow.start("cavity", ENDLESS, ranks=2, out="out", args=limit + JACOBI), time.monotonic()
    while not (job.out / "fields.vtkhdf").exists() and time.monotonic() < began + 60:
        time.sleep(0.05)
    if reason == "signal":
        job.process.send_signal(signal.SIGUSR1)
    elif reason == "file":
        (job.out / "STOP").touch()
    summary = job.wait(code=None, timeout=30).summary
    assert (summary["status"], summary["stopped_by"], summary["steps"]) == ("stopped", reason, 0)
    assert any("no step ended" in warning for warning in summary["warnings"]) == (reason == "walltime")
    resumed, straight = (keelflow.run("cavity", {"mesh.n": 64}, out=out, args=["--resume"]) for out in ("out", "new"))
    assert np.abs(resumed.fields["velocity"][-1] - straight.fields["velocity"][-1]).max() < 1e-7


def test_a_factorisation_that_cannot_end_in_time_is_not_begun(keelflow):
    sets = {"mesh.n": 400, "time.dt": 1, "time.end": 1, "exact": "{}"}
    run = keelflow.run("gresho", sets, args=["--walltime", "4"], code=None)
    assert (run.summary["stopped_by"], run.summary["steps"]) == ("walltime", 0)
    assert run.summary["memory"]["peak_total_mb"] < 0.7 * predicted(keelflow, "gresho", sets)[2]
