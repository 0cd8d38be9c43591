"""The commands, and what bad input and failed runs look like."""

import os
import subprocess

import numpy as np
import pytest
from conftest import BINARY

SMALL = {"mesh.n": 8, "time.end": 0.125}


@pytest.mark.parametrize(
    ("sets", "ranks", "words"),
    [
        ({"flow.viscosty": 1}, 3, ["viscosty", "viscosity"]),
        ({"flow.initial": ["sin(x", 0]}, 2, ["flow.initial"]),
        ({"time.dt": -1}, 1, ["time.dt", "positive"]),
        ({"time.dt": "0.01 - h"}, 2, ["time.dt", "positive"]),
        ({"flow.initial": ["sqrt((x - 0.3)^2 + (y - 0.3)^2 - 0.002)", 0]}, 3, ["flow.initial", "NaN"]),
        ({"exact.pressure": "sqrt(x - 0.2)"}, 2, ["exact.pressure", "NaN"]),
        ({"mesh.n": 20_000}, 2, ["too large"]),
        ({"mesh.n": 10**6}, 3, ["too large", "memory"]),
        ({"mesh.refine": 20}, 1, ["too large"]),
        ({"mesh.n": 2}, 2, ["at least 3 cells"]),
        ({"monitor.probes.far": [2, 0.5]}, 3, ["far", "outside"]),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(keelflow, sets, ranks, words):
    run = keelflow.run("taylor-green", SMALL | sets, ranks=ranks, code=2, timeout=30)
    assert all(word in run.error for word in words), run.error
    assert not run.out.exists()


def test_a_solver_that_does_not_converge_fails_the_run(keelflow):
    sets = {"solver.kind": "fieldsplit", "solver.max_iterations": 1, "solver.rtol": 1e-14}
    run = keelflow.run("gresho", SMALL | sets, ranks=2, code=1)
    assert "did not converge" in run.error and run.summary["status"] == "failed"


def test_a_blow_up_keeps_the_history(keelflow):
    sets = {"mesh.n": 8, "scheme.name": "galerkin", "time.dt": 1, "time.end": 1000}
    run = keelflow.run("gresho", sets, ranks=2, code=1)
    assert run.summary["status"] == "failed" and run.summary["failure"]["message"] in run.error
    energy = run.history["energy"]
    assert np.isfinite(energy).all() and energy[-1] == run.summary["energy"]["final"] > 1e6 * energy[0]


def test_results_are_replaced_only_on_request_and_for_a_valid_case(keelflow):
    out = keelflow.run("gresho", SMALL).out
    ours = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    theirs = [out / "notes.txt", out / "checkpoints/step-1.h5"]
    for path in theirs:
        path.write_text("mine")
    assert "--force" in keelflow.run("gresho", SMALL, ranks=2, out=out, code=2).error
    keelflow.run("gresho", SMALL | {"flow.initial": ["log(x - 0.3)", 0]}, out=out, args=["--force"], code=2)
    assert all(path.read_bytes() == content for path, content in ours.items())
    run = keelflow.run("gresho", SMALL | {"time.end": 0.0625}, out=out, args=["--force"])
    assert run.summary["steps"] == 1 and all(path.read_text() == "mine" for path in theirs)
    assert sorted(path.name for path in out.glob("checkpoints/*")) == ["step-000000001.h5", "step-1.h5"]


def test_unusable_folders_are_refused(keelflow):
    own = keelflow.folder / "case.toml"
    own.write_text(text := keelflow("cases", "gresho").stdout)
    assert "cannot write" in keelflow.run(own, SMALL, ranks=3, out=own / "out", code=2).error
    assert "of your own" in keelflow.run(own, SMALL, out=keelflow.folder, args=["--force"], code=2).error
    assert own.read_text() == text


def test_check_validates_and_sizes_a_job(keelflow):
    report = keelflow.check("taylor-green", {"mesh.n": 32}, ranks=2).stdout
    assert report.count("unknowns  3072") == 1 and "steps     64 " in report
    assert "outside" in keelflow.check("cavity", {"monitor.probes.far": [2, 2]}, ranks=1, code=2).error
    assert "NaN" in keelflow.check("cavity", {"flow.initial": ["log(x - 0.3)", 0]}, ranks=1, code=2).error
    assert "on 4096 rank(s)" in keelflow.check("gresho", {"mesh.n": 25_000}, ranks=1, args=["--ranks", 4096]).stdout


def test_commands_without_mpi_speak_once(keelflow):
    assert keelflow("cases", ranks=3).stdout.count("taylor-green ") == 1
    assert "gresho" in keelflow("cases", "greshoo", code=2).error
    assert "--walltime" in keelflow("run", "gresho", "--walltime", "soon", ranks=3, code=2).error
    assert all(name in keelflow("--version").stdout for name in ("PETSc 3.", "MPI", "HDF5 "))
    assert "--walltime" in keelflow("completions", "bash").stdout


def test_a_closed_stdout_does_not_end_a_run(keelflow):
    reader, writer = os.pipe()
    os.close(reader)
    for words in (["cases"], ["run", "gresho", "--set", "mesh.n=4"]):
        subprocess.run([BINARY, *words], cwd=keelflow.folder, env=keelflow.env, stdout=writer, check=True, timeout=60)
    os.close(writer)
    assert '"finished"' in (keelflow.folder / "results/gresho/summary.json").read_text()
