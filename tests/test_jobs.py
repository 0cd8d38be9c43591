"""Checkpoints, clean stops, kills, full disks and second jobs."""

import os
import shutil
import signal
import sys
import time

import h5py
import numpy as np
import pytest
from conftest import BINARY, ROOT

INFLOW = """
[mesh]
n = [10, 5]
max = [2, 1]
[flow]
viscosity = 0.05
[boundary.xmin]
type = "velocity"
value = ["4*y*(1 - y)*(1 + sin(3*t))", 0]
[boundary.xmax]
type = "outflow"
[boundary.rest]
type = "wall"
[time]
dt = 0.05
end = 1.5
[solver]
rtol = 1e-12
[monitor]
forces = ["ymin"]
probes = { middle = [1, 0.4] }
[output]
every = 1e-9
"""
SHORT = {"mesh.n": 8, "time.dt": 0.1, "time.end": 0.6, "output.every": 0.1, "output.checkpoint_steps": 2}
ENDLESS = {"mesh.n": 8, "time.dt": 0.01, "time.end": 1e6, "output.checkpoint_steps": 100}
RESUME = ["--resume"]


def assert_same(run, expected):
    for results, wanted in ((run.history, expected.history), (run.fields, expected.fields)):
        for name in wanted.keys() - {"iterations"}:
            np.testing.assert_allclose(results[name], wanted[name], atol=1e-7, err_msg=name)
    for name, wanted in expected.summary["energy"].items():
        assert run.summary["energy"][name] == (None if wanted is None else pytest.approx(wanted, 1e-6, 1e-8)), name


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def wait_for_checkpoint(job):
    deadline = time.monotonic() + 60
    while not any(job.out.glob("checkpoints/*.h5")):
        assert time.monotonic() < deadline and job.process.poll() is None
        time.sleep(0.01)


def flip_a_bit(checkpoint):
    with h5py.File(checkpoint) as file:
        offset = next(iter(file["state"].values())).id.get_offset()
    content = bytearray(checkpoint.read_bytes())
    content[offset + 8] ^= 1
    checkpoint.write_bytes(content)


@pytest.mark.parametrize("sets", [{}, {"time.cfl": 0.5}], ids=["fixed", "adaptive"])
def test_a_run_resumed_on_other_ranks_equals_a_straight_one(keelflow, sets):
    straight = keelflow.run(INFLOW, sets)
    assert straight.summary["steps"] >= 20
    first = keelflow.run(INFLOW, sets | {"time.end": straight.history["time"][10]}, ranks=3, args=RESUME)
    assert first.summary["steps"] == 10
    assert_same(keelflow.run(INFLOW, sets, ranks=2, out=first.out, args=RESUME), straight)


def test_resuming_a_finished_run_changes_no_result_and_a_later_end_takes_another_step(keelflow):
    done = keelflow.run(INFLOW, {"time.end": 0.12})
    summary, history = done.summary, (done.out / "history.csv").read_text()
    again = keelflow.run(INFLOW, {"time.end": 0.12}, ranks=2, out=done.out, args=RESUME)
    assert (done.out / "history.csv").read_text() == history
    assert all(again.summary[key] == summary[key] for key in ("status", "steps", "energy", "forces", "solver"))
    longer = keelflow.run(INFLOW, {"time.end": 0.32, "time.dt": 0.1}, out=done.out, args=RESUME)
    for times in (longer.history["time"], longer.fields["times"]):
        np.testing.assert_allclose(times, [0, 0.05, 0.1, 0.12, 0.22, 0.32])


def test_damage_falls_back_to_the_older_checkpoint_or_is_refused(keelflow):
    whole = keelflow.run("gresho", SHORT)
    one, both = (shutil.copytree(whole.out, keelflow.folder / name) for name in ("one", "both"))
    assert sorted(os.listdir(one / "checkpoints")) == ["step-000000004.h5", "step-000000006.h5"]
    flip_a_bit(one / "checkpoints/step-000000006.h5")
    # As if the kill had come while the fields file was being changed.
    (one / "fields.vtkhdf.editing").touch()
    resumed = keelflow.run("gresho", SHORT, ranks=2, out=one, args=RESUME)
    assert resumed.stderr.count("damaged") == 1 and "from step 4" in resumed.stdout
    assert_same(resumed, whole)

    flip_a_bit(both / "checkpoints/step-000000006.h5")
    os.truncate(both / "checkpoints/step-000000004.h5", 3000)
    before = contents(both)
    assert "damaged" in keelflow.run("gresho", SHORT, ranks=3, out=both, args=RESUME, code=2).error
    assert contents(both) == before


def test_another_mesh_or_scheme_is_refused(keelflow):
    out = keelflow.run("gresho", SHORT).out
    before = contents(out)
    changes = {
        "mesh": {"mesh.pattern": "union-jack"},
        "scheme": {"scheme.name": "vorticity"},
        "past": {"time.end": 0.3},
    }
    for word, change in changes.items():
        assert word in keelflow.run("gresho", SHORT | change, ranks=2, out=out, args=RESUME, code=2).error
    assert contents(out) == before


@pytest.mark.parametrize("request_by", ["SIGTERM", "SIGINT", "SIGUSR1", "file", "walltime"])
def test_a_clean_stop_leaves_a_checkpoint_of_its_last_step(keelflow, request_by):
    job = keelflow.start("gresho", ENDLESS, ranks=2, args=["--walltime", "0:01"] * (request_by == "walltime"))
    wait_for_checkpoint(job)
    if request_by == "file":
        (job.out / "STOP").touch()
    elif request_by == "SIGUSR1":
        job.process.send_signal(signal.SIGUSR1)
    elif request_by != "walltime":
        os.kill(job.last_rank(), getattr(signal, request_by))
    run = job.wait(timeout=30)
    summary = run.summary
    assert (summary["status"], summary["stopped_by"]) == ("stopped", "signal" if "SIG" in request_by else request_by)
    assert (run.out / f"checkpoints/step-{summary['steps']:09}.h5").exists() and not (run.out / "STOP").exists()
    assert run.history["time"][-1] == run.fields["times"][-1] == summary["time"]


def test_sigterm_within_metis_is_a_clean_stop(keelflow):
    # METIS orders the matrix in the first step, and takes SIGTERM for an error of its own.
    sets = {"mesh.n": 128, "time.dt": 20, "time.end": 1e6}
    job, deadline = keelflow.start("gresho", sets, ranks=None, env={"OPENBLAS_NUM_THREADS": "2"}), time.monotonic() + 60
    while job.process.poll() is None and time.monotonic() < deadline:
        if (job.out / "history.csv").exists():
            job.process.send_signal(signal.SIGTERM)
        time.sleep(0.005)
    summary = job.wait(timeout=30).summary
    assert (summary["stopped_by"], summary["solver"]["method"]) == ("signal", "lu")


def test_a_live_folder_is_refused_and_a_killed_one_resumes_under_a_viewer(keelflow):
    job = keelflow.start("gresho", ENDLESS, ranks=2)
    wait_for_checkpoint(job)
    os.kill(victim := job.last_rank(), signal.SIGSTOP)
    assert "in use" in keelflow.run("gresho", ENDLESS, out=job.out, args=["--force"], code=2).error
    os.kill(victim, signal.SIGKILL)
    assert job.wait(code=None, timeout=30).code != 0
    with h5py.File(job.out / "fields.vtkhdf", locking=True):
        run = keelflow.run("gresho", ENDLESS, out=job.out, args=[*RESUME, "--walltime", 0])
    assert list(run.history["step"]) == list(range(run.summary["steps"] + 1)) and len(run.fields["times"]) == 2


def stress(keelflow, *options):
    # Without its site packages, Python is as on a machine that has no h5py.
    program = [sys._base_executable, "-S", ROOT / "scripts/stress"]
    return keelflow(*options, "--program", BINARY, "--folder", ".", program=program, timeout=300).stdout


def test_random_kills_lose_nothing(keelflow):
    assert "3 kills" in stress(keelflow, "--kills", 3)


def test_no_crash_point_loses_anything(keelflow):
    report = stress(keelflow, "--crash-points", "--resume-every", 97, "--set", "mesh.n=4")
    for change in ("write of fields.vtkhdf", "ftruncate of fields.vtkhdf", "rename of checkpoints/"):
        assert change in report
    assert "crash points lose nothing" in report


def cut_as_the_first_release_could(path):
    """Drops the last snapshot, but keeps the superblock with the old length."""
    superblock, length = path.read_bytes()[:48], path.stat().st_size
    with h5py.File(path, "r+") as file:
        grid = file["VTKHDF"]
        count = grid["Steps"].attrs["NSteps"]
        grid["Steps"].attrs.modify("NSteps", count - 1)
        for data in [*grid["PointData"].values(), *grid["CellData"].values()]:
            data.resize(len(data) // count * (count - 1), axis=0)
    assert path.stat().st_size < length
    with open(path, "r+b") as file:
        file.write(superblock)
    with pytest.raises(OSError, match="truncated"):
        h5py.File(path)


def test_files_that_a_kill_left_shortened_are_recovered(keelflow):
    whole = keelflow.run("gresho", SHORT)
    out = shutil.copytree(whole.out, keelflow.folder / "killed")
    (out / "checkpoints/step-000000006.h5").unlink()
    cut_as_the_first_release_could(out / "fields.vtkhdf")
    aside = shutil.copy(out / "fields.vtkhdf", out / "fields-before-step-2.vtkhdf")
    resumed = keelflow.run("gresho", SHORT, ranks=2, out=out, args=RESUME)
    assert "warning" not in resumed.stderr
    assert_same(resumed, whole)
    with h5py.File(aside) as file:
        np.testing.assert_array_equal(file["VTKHDF/PointData/pressure"], whole.fields["pressure"][:6].ravel())


def test_a_file_that_has_lost_its_end_is_set_aside(keelflow):
    out = keelflow.run("gresho", SHORT).out
    os.truncate(out / "fields.vtkhdf", (out / "fields.vtkhdf").stat().st_size - 3000)
    resumed = keelflow.run("gresho", SHORT, out=out, args=RESUME)
    assert "fields-before-step-6.vtkhdf" in resumed.stderr and list(resumed.fields["times"]) == [0.6]


def test_a_full_disk_gives_an_error_and_leaves_the_run_resumable(keelflow):
    sets = SHORT | {"mesh.n": 64, "time.dt": 0.01, "time.end": 0.4, "output.every": 0.01, "solver.rtol": 1e-12}
    # MPI's shared memory is a file too, and must fit under the limit.
    limited = {"program": ["prlimit", "--fsize=6000000", BINARY], "ranks": 2}
    failed = keelflow.run("gresho", sets, code=1, **limited)
    assert "fields.vtkhdf: cannot write" in failed.error and 2 < failed.summary["steps"] < 40
    assert len(failed.fields["times"]) == failed.summary["steps"]
    assert_same(keelflow.run("gresho", sets, out=failed.out, args=RESUME), keelflow.run("gresho", sets))


@pytest.mark.parametrize("fault", ["panic", "error"])
def test_a_fault_on_one_rank_ends_the_job(keelflow, fault):
    program = [BINARY.parent / "examples/faulty_rank"]
    run = keelflow(fault, program=program, ranks=3, code=1, timeout=30, out=keelflow.folder / "out")
    assert "a fault on one rank" in run.stderr
    assert fault == "panic" or run.summary["status"] == "failed"


def test_an_error_that_one_rank_meets_alone_ends_the_job(keelflow):
    words = [BINARY, "run", "gresho"]
    run = keelflow(*words, ":", "-n", 1, *words, "--", "stray", program=[], ranks=1, code=2, timeout=30)
    assert "on rank 1" in run.error and "stray" in run.error


def test_separate_copies_of_rank_0_are_caught(keelflow):
    step = {"SLURM_NTASKS": "2", "SLURM_STEP_NUM_TASKS": "2", "SLURM_STEP_ID": "0"}
    jobs = [keelflow.start("gresho", SHORT, ranks=None, out="out", env=step | {"SLURM_PROCID": task}) for task in "01"]
    first, second = (job.wait(code=2) for job in jobs)
    assert "2 separate copies" in first.error and not second.stderr and not first.out.exists()
