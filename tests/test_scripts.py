"""The scripts that install, start and chain jobs, with mock commands in place of apt, cargo and Slurm."""

import os
import time

import pytest
from conftest import ROOT

JOB = {"SLURM_JOB_ID": "70", "SLURM_JOB_NUM_NODES": "4", "SLURM_JOB_PARTITION": "long"}
SQUEUE = """
case ${*: -1} in
%e) [[ -z $SLURM_TIME_FORMAT ]] && echo "$END" || echo "Tomorr 03:00" ;;
%l) echo 1-00:00:00 ;;
%f) echo "${FEATURES:-(null)}" ;;
%h) echo "${SHARED:-OK}" ;;
esac
"""
STOPPED = """mkdir -p "$5" && echo "{\\"stopped_by\\": \\"${STOPPED_BY:-walltime}\\"}" >"$5/summary.json" """


def run_script(keelflow, words, mocks, env, code=0):
    """Returns the result, and for each mock command the arguments of its last call."""
    folder = keelflow.name("mocks")
    folder.mkdir()
    for name, body in mocks.items():
        (folder / name).write_text(f'#!/bin/bash\nprintf "%s\\n" "$@" >"$0.called"\n{body}\n')
        (folder / name).chmod(0o755)
    keelflow.env = {name: value for name, value in keelflow.env.items() if not name.startswith(("SLURM_", "PRTE_"))}
    env = {"PATH": f"{folder}:{os.environ['PATH']}"} | env
    result = keelflow(*words[1:], program=[ROOT / "scripts" / words[0]], env=env, code=code)
    return result, {path.stem: path.read_text().splitlines() for path in folder.glob("*.called")}


def run_job(keelflow, env, may_requeue=True, folder="out"):
    mocks = {"squeue": SQUEUE, "launch": STOPPED, "scontrol": f"exit {int(not may_requeue)}", "sbatch": ""}
    end = time.strftime("%Y-%m-%dT%H:%M:%S", time.localtime(time.time() + 3600))
    return run_script(keelflow, ["job.slurm", "my case", folder], mocks, JOB | {"LAUNCHER": "launch", "END": end} | env)


@pytest.mark.parametrize("env", [{}, {"SLURM_TIME_FORMAT": "relative"}])
def test_a_job_stops_before_its_limit_and_is_requeued(keelflow, env):
    _, calls = run_job(keelflow, env)
    assert calls["launch"][-2] == "--walltime" and 3400 < int(calls["launch"][-1]) <= 3540
    assert calls["scontrol"] == ["requeue", "70"] and "sbatch" not in calls


def test_a_job_in_which_no_step_ends_is_the_last(keelflow):
    (keelflow.folder / "out").mkdir()
    (keelflow.folder / "out/summary.json").write_text('{\n"steps": 7,\n"stopped_by": "walltime"\n}')
    mocks = {"squeue": SQUEUE, "launch": "", "scontrol": ""}
    result, calls = run_script(keelflow, ["job.slurm", "case", "out"], mocks, JOB | {"LAUNCHER": "launch"}, code=1)
    assert "no step ended" in result.error and "scontrol" not in calls


def test_an_unknown_limit_gets_a_warning_and_a_stop_file_ends_the_chain(keelflow):
    result, calls = run_job(keelflow, {"END": "N/A", "STOPPED_BY": "file"})
    assert "no end time" in result.stderr and "--walltime" not in calls["launch"] and "scontrol" not in calls


@pytest.mark.parametrize(
    ("env", "options"),
    [
        ({}, []),
        (
            {"SLURM_MEM_PER_NODE": "0", "SLURM_JOB_QOS": "high", "FEATURES": "rome|milan", "SHARED": "NO"},
            ["--mem=0", "--qos=high", "--constraint=rome|milan", "--exclusive"],
        ),
        (
            {"SLURM_NTASKS": "8", "SLURM_NTASKS_PER_NODE": "2", "SLURM_MEM_PER_CPU": "900"},
            ["--ntasks=8", "--ntasks-per-node=2", "--mem-per-cpu=900"],
        ),
    ],
)
def test_a_job_that_may_not_be_requeued_submits_its_like(keelflow, env, options):
    *given, script, case, folder = run_job(keelflow, env, may_requeue=False)[1]["sbatch"]
    assert sorted(given) == sorted(["--nodes=4", "--partition=long", "--time=1-00:00:00", *options])
    assert [script, case, folder] == [str(ROOT / "scripts/job.slurm"), "my case", "out"]


def test_a_task_of_an_array_goes_on_alone(keelflow):
    task = {"SLURM_ARRAY_JOB_ID": "70", "SLURM_ARRAY_TASK_ID": "3"}
    _, calls = run_job(keelflow, task, may_requeue=False, folder="out-%a")
    assert calls["scontrol"] == ["requeue", "70_3"] and "70_3" in calls["squeue"]
    assert "--array=3" in calls["sbatch"] and "out-3" in calls["launch"]


@pytest.mark.parametrize("has_lists", [True, False])
def test_an_old_petsc_is_refused_before_anything_is_installed(keelflow, has_lists):
    if has_lists:
        (keelflow.folder / "lists").touch()
    mocks = {name: "exit 1" for name in ("pkg-config", "dpkg-query", "cargo")} | {
        "sudo": '"$@"',
        "apt-get": 'touch lists; echo "$*" >>apt.log',
        "apt-cache": "[[ ! -e lists ]] || echo '  Candidate: 3.15.5+dfsg1-1'",
    }
    result, _ = run_script(keelflow, ["run"], mocks, {"PETSC_DIR": ""}, code=1)
    assert "PETSc is 3.15.5" in result.error and "3.18" in result.error
    assert not any("install" in log.read_text() for log in keelflow.folder.glob("apt.log"))


def test_open_mpi_5_may_oversubscribe(keelflow):
    mocks = {"cargo": "", "mpicc": "", "mpirun": 'echo "policy $PRTE_MCA_rmaps_default_mapping_policy"'}
    result, _ = run_script(keelflow, ["run", "gresho"], mocks, {"PETSC_DIR": "own", "CARGO_TARGET_DIR": "."})
    assert "policy :oversubscribe" in result.stdout
