"""Runs the release binary, under mpirun if `ranks` is given.

    def test_decay(keelflow):
        run = keelflow.run("taylor-green", {"mesh.n": 8, "time.end": 0.1}, ranks=2)
        assert run.summary["energy"]["final"] < run.history["energy"][0]

A case is a built-in name, a path, or the text of a TOML file. Every test has its own folder, `keelflow.folder`.
"""

import contextlib
import csv
import json
import os
import re
import signal
import subprocess
import uuid
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

# BLAS threads only fight the ranks for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import h5py
import numpy as np
import pytest

ROOT = Path(__file__).resolve().parent.parent
FLOWS = ROOT / "tests/flows"
BINARY = Path(os.environ.get("KEELFLOW", ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release/keelflow"))
# More ranks than cores, as any user, on this machine alone.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_pml": "ob1",
    # Most jobs are so small that loading unused components, or a daemon, is much of their time.
    "OMPI_MCA_op": "^avx",
    "OMPI_MCA_coll": "basic,self,libnbc,tuned",
    "OMPI_MCA_ess_singleton_isolated": "1",
    "PMIX_MCA_gds": "hash",
    "HWLOC_PLUGINS_PATH": os.devnull,
    "HWLOC_COMPONENTS": "-linuxio,-pci",
}


@dataclass
class Result:
    """A command that has ended, and the files in its output folder."""

    code: int
    stdout: str
    stderr: str
    out: Path | None = None

    @cached_property
    def summary(self):
        return json.loads((self.out / "summary.json").read_text())

    @cached_property
    def history(self):
        """An array per column."""
        with open(self.out / "history.csv", newline="", encoding="utf-8") as file:
            names, *rows = csv.reader(file)
        return {name: np.array([float(row[k] or "nan") for row in rows]) for k, name in enumerate(names)}

    @cached_property
    def fields(self):
        """`times`, `points`, and each field as an array of [snapshot, point or cell, component if several]."""
        with h5py.File(self.out / "fields.vtkhdf") as file:
            grid = file["VTKHDF"]
            count = grid["Steps"].attrs["NSteps"]
            fields = {"times": grid["Steps/Values"][:count], "points": grid["Points"][:]}
            for group, rows in (("PointData", grid["NumberOfPoints"][0]), ("CellData", grid["NumberOfCells"][0])):
                for name, data in grid[group].items():
                    fields[name] = data[: count * rows].reshape(count, rows, *data.shape[1:])
        return fields

    @property
    def error(self):
        """The error message, which must have been printed exactly once."""
        messages = [line for line in self.stderr.splitlines() if line.startswith("error")]
        assert len(messages) == 1 and "panicked" not in self.stderr, self.stderr
        return messages[0]


class Job:
    """A command that is still running."""

    def __init__(self, process, out, mark):
        self.process, self.out, self.mark = process, out, mark

    def pids(self):
        """The launcher and its ranks. MPICH gives each its own session, so a variable that they inherit marks them."""
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if self.mark.encode() in (process / "environ").read_bytes():
                    found.append(int(process.name))
        return found

    def last_rank(self):
        return max(pid for pid in self.pids() if os.path.samefile(f"/proc/{pid}/exe", BINARY))

    def kill(self):
        for pid in self.pids():
            try:
                os.kill(pid, signal.SIGKILL)
            except ProcessLookupError:
                pass

    def wait(self, code=0, timeout=120):
        """Waits for the end, and asserts the exit status unless `code` is None."""
        try:
            stdout, stderr = self.process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            self.kill()
            pytest.fail(f"{self.process.args} hung:\n" + "".join(self.process.communicate()))
        assert code in (None, self.process.returncode), f"exit status {self.process.returncode}\n{stdout}{stderr}"
        return Result(self.process.returncode, stdout, stderr, self.out)


def set_options(sets):
    """`--set` options from a dict, whose strings go as they are, or from a list of KEY=VALUE."""
    if isinstance(sets, dict):
        sets = [f"{key}={value if isinstance(value, str | Path) else json.dumps(value)}" for key, value in sets.items()]
    return [word for option in sets for word in ("--set", option)]


class Keelflow:
    def __init__(self, folder, scratch):
        self.folder, self.jobs, self.count = folder, [], 0
        # Open MPI jobs that start at the same moment race for a shared session folder.
        self.env = os.environ | OPEN_MPI | {"OMPI_MCA_orte_tmpdir_base": str(scratch)}

    def name(self, stem):
        self.count += 1
        return self.folder / f"{stem}-{self.count}"

    def case(self, case):
        if "\n" not in str(case):
            return case
        path = self.name("case").with_suffix(".toml")
        path.write_text(case, encoding="utf-8")
        return path

    def mesh(self, geometry, *options):
        """Meshes a file of `tests/flows/`, or the text of one, in as many dimensions as it has."""
        text = geometry if ";" in geometry else (FLOWS / f"{geometry}.geo").read_text()
        path = self.name("mesh").with_suffix(".geo")
        # Gmsh drops a last statement that no line break follows.
        path.write_text(text + "\n")
        subprocess.run(["gmsh", "-3", path, *map(str, options)], check=True, capture_output=True, timeout=120)
        return path.with_suffix(".msh")

    def flow(self, name, sets=(), **options):
        """Runs a case of `tests/flows/`, on the mesh that it names."""
        case = FLOWS / f"{name}.toml"
        named = re.search(r'file ?= ?"(.*)\.msh"', case.read_text())
        if named and "mesh.file" not in sets:
            sets = {"mesh.file": self.mesh(named[1])} | dict(sets)
        return self.run(case, sets, **options)

    def spawn(self, *words, ranks=None, env=None, out=None, program=(BINARY,)):
        """Starts any command; under mpirun if `ranks` is given."""
        launcher = ["mpirun", "-n", ranks] if ranks else []
        mark = uuid.uuid4().hex
        process = subprocess.Popen(
            [str(word) for word in (*launcher, *program, *words)],
            cwd=self.folder,
            env=self.env | (env or {}) | {"KEELFLOW_TEST_JOB": mark},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            start_new_session=True,
        )
        self.jobs.append(Job(process, out, mark))
        return self.jobs[-1]

    def __call__(self, *words, code=0, timeout=120, **options):
        """Runs any command to its end: `keelflow("cases", "gresho")`."""
        return self.spawn(*words, **options).wait(code, timeout)

    def start(self, case, sets=(), *, ranks=None, threads=1, out=None, args=(), **options):
        """Starts `keelflow run`, by default in a new output folder. `args` come last."""
        out = self.folder / out if out else self.name("out")
        words = ["run", self.case(case), *set_options(sets), "--out", out, "--threads", threads, *args]
        return self.spawn(*words, ranks=ranks, out=out, **options)

    def run(self, case, sets=(), *, code=0, timeout=120, **options):
        """Runs a case to its end, and asserts the exit status unless `code` is None."""
        return self.start(case, sets, **options).wait(code, timeout)

    def check(self, case, sets=(), *, args=(), **options):
        return self("check", self.case(case), *set_options(sets), *args, **options)


@pytest.fixture
def keelflow(tmp_path, tmp_path_factory):
    assert BINARY.exists(), "build the binary first: cargo build --release"
    runner = Keelflow(tmp_path, tmp_path_factory.mktemp("mpi"))
    yield runner
    for job in runner.jobs:
        if job.process.returncode is None:
            job.kill()
            job.process.communicate()


@pytest.fixture(scope="session")
def full_petsc():
    """Skips a test that needs parallel or pivoting LU, or the figures of MUMPS and hypre."""
    if "MUMPS" not in subprocess.run([BINARY, "--version"], capture_output=True, text=True, check=True).stdout:
        pytest.skip("this build has no MUMPS")
