"""File systems, networks and libraries unlike this machine's, most of them simulated by `programs/faults.c`."""

import errno
import os
import subprocess

import numpy as np
import pytest
from conftest import BINARY, ROOT
from test_jobs import RESUME, SHORT, assert_same

TIGHT = SHORT | {"solver.rtol": 1e-12}
IS_OPEN_MPI = "Open MPI" in subprocess.run([BINARY, "--version"], capture_output=True, text=True).stdout


@pytest.fixture(scope="session")
def faulty(tmp_path_factory):
    """Gives the options of a run with the named faults."""
    library = tmp_path_factory.mktemp("faults") / "faults.so"
    compiler = os.environ.get("MPICC", "mpicc")
    subprocess.run([compiler, "-shared", "-fPIC", "-o", library, ROOT / "tests/programs/faults.c"], check=True)

    def options(**faults):
        variables = [f"FAULT_{name.upper()}={value}" for name, value in faults.items()]
        preload = f"LD_PRELOAD={library} {os.environ.get('LD_PRELOAD', '')}"
        return {"program": ["env", preload, *variables, BINARY]}

    return options


@pytest.mark.parametrize("faults", [{}, {"nfs": 1}], ids=["lustre", "nfs"])
def test_a_file_system_without_locks_gets_a_warning(keelflow, faulty, faults):
    options = faulty(no_locks=1, **faults)
    first = keelflow.run("gresho", TIGHT | {"time.end": 0.3}, ranks=3, **options)
    assert first.stderr.count("no locks here") == 1
    # The resumed run uses Open MPI's other implementation of MPI-IO.
    other = {"OMPI_MCA_io_ompio_priority": "90"}
    resumed = keelflow.run("gresho", TIGHT, ranks=2, out=first.out, args=RESUME, env=other, **options)
    assert_same(resumed, keelflow.run("gresho", TIGHT))


def fail_to_sync(keelflow, faulty, name):
    failed = keelflow.run("gresho", SHORT, ranks=2, code=1, **faulty(sync=name, errno=errno.EIO))
    assert name in failed.error and (failed.out / f"checkpoints/step-{failed.summary['steps']:09}.h5").exists()
    return failed.out


def test_snapshots_that_cannot_be_synced_do_not_cost_the_checkpoint(keelflow, faulty):
    fail_to_sync(keelflow, faulty, "fields.vtkhdf")


def test_a_history_that_cannot_be_synced_does_not_cost_the_checkpoint(keelflow, faulty):
    out = fail_to_sync(keelflow, faulty, "history.csv")
    # The disk has lost the last row, and the next job's file system has no sync at all.
    history = out / "history.csv"
    history.write_text("".join(history.read_text().splitlines(keepends=True)[:-1]))
    resumed = keelflow.run("gresho", SHORT, out=out, args=RESUME, **faulty(sync="history.csv", errno=errno.EINVAL))
    assert "from step 2" in resumed.stdout and "history.csv: 1 row(s)" in resumed.stderr
    assert list(resumed.history["step"]) == [0, 1, 3, 4, 5, 6]


def test_a_rank_that_reaches_an_error_late_does_not_cost_the_checkpoint(keelflow, faulty):
    run = keelflow.run("cavity", {"mesh.n": 4, "time.max_steps": 2}, ranks=2, code=1, **faulty(late=6))
    assert "this rank is late" in run.stderr and "time.max_steps" in run.error
    assert (run.out / "checkpoints/step-000000002.h5").exists()


@pytest.mark.parametrize(("variable", "said"), [("", ["the BLAS has 2 thread(s)"]), ("3", [])])
def test_the_blas_gets_the_ranks_threads_unless_the_user_chose(keelflow, faulty, variable, said):
    env = {"OPENBLAS_NUM_THREADS": variable}
    run = keelflow.run("gresho", SHORT | {"time.end": 0}, threads=2, env=env, **faulty(blas=1))
    assert [line for line in run.stderr.splitlines() if "BLAS" in line] == said


def test_a_job_runs_over_tcp_without_shared_memory(keelflow):
    open_mpi = {"btl": "self,tcp", "btl_tcp_if_include": "lo", "btl_base_verbose": "30"}
    mpich = {"MPIR_CVAR_NOLOCAL": "1", "UCX_TLS": "self,tcp", "UCX_NET_DEVICES": "lo"}
    env = {f"OMPI_MCA_{name}": value for name, value in open_mpi.items()} | mpich
    run = keelflow.run("gresho", TIGHT, ranks=3, env=env)
    assert not IS_OPEN_MPI or "address 127.0.0.1" in run.stderr
    np.testing.assert_allclose(run.fields["velocity"], keelflow.run("gresho", TIGHT).fields["velocity"], atol=1e-9)
