"""Starts keelflow and its peers on the same cores, and reads what they measured."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import h5py
import numpy as np

ROOT = Path(__file__).resolve().parents[2]
PEERS, FLOWS = ROOT / "scripts/peers", ROOT / "tests/flows"
CORES = sorted(os.sched_getaffinity(0))
FIRST_RELEASE = "a18a38f"
Record = dict[str, Any]


class Runner:
    def __init__(self, folder: Path) -> None:
        self.out = folder / "out"
        self.folder = folder
        self.binary = os.environ["KEELFLOW"]
        self.known: dict[tuple[Any, ...], Record] = {}

    def output(self, command: list[Any], cores: int = 1, **env: str) -> str:
        """What a command prints when it is confined to the first `cores` cores."""
        confined = ["taskset", "-c", ",".join(map(str, CORES[:cores])), *map(str, command)]
        env |= {"OMP_NUM_THREADS": str(cores), "OPENBLAS_NUM_THREADS": str(cores)}
        done = subprocess.run(confined, capture_output=True, text=True, cwd=self.folder, env=os.environ | env)
        if done.returncode:
            sys.exit(f"{' '.join(confined)} failed:\n{done.stdout}{done.stderr}")
        return done.stdout

    def first_release(self, avx2: bool = False) -> str:
        """The program of commit a18a38f, built once beside the present one. With `avx2` it lacks AVX-512."""
        source = Path(self.binary).parent.parent / ("first-release" + "-avx2" * avx2)
        program = source / "release/keelflow"
        if not program.exists():
            unpack(FIRST_RELEASE, source)
            for path in source.glob("src/**/*.rs") if avx2 else ():
                path.write_text(re.sub(r'"x86_64\+avx512[^"]*", ', "", path.read_text()))
            subprocess.run(["cargo", "build", "-qr", "--locked", "--target-dir", "."], cwd=source, check=True)
        return str(program)

    def clean_build(self, commit: str, repeat: int = 0) -> Record:
        """The time of a release build of a commit from nothing on two cores, without the downloads."""
        source = self.folder / f"build-{repeat}-{commit}"
        unpack(commit, source)
        manifest = ["--locked", "--manifest-path", source / "Cargo.toml"]
        self.output(["cargo", "fetch", *manifest])
        start = time.perf_counter()
        self.output(["cargo", "build", "--release", *manifest, "--target-dir", source / "target"], cores=2)
        return {"total": time.perf_counter() - start}

    def mesh(self, geometry: str, order: int = 1, **numbers: float) -> Path:
        """Meshes a file of `tests/flows/` once for each set of numbers."""
        path = self.folder / "-".join([geometry, *map(str, [order, *numbers.values()]), "mesh.msh"])
        options = [word for name, value in numbers.items() for word in ("-setnumber", name, value)]
        if not path.exists():
            self.output(["gmsh", "-3", FLOWS / f"{geometry}.geo", *options, "-order", order, "-bin", "-o", path])
        return path

    def keelflow(
        self,
        case: str,
        *sets: str,
        ranks: int = 1,
        threads: int = 1,
        petsc: str = "",
        repeat: int = 0,
        binary: str = "",
        simd: str = "",
    ) -> Record:
        """The summary of a run, with what it printed under `stdout`. A run is done once for each `repeat`."""
        key = (case, sets, ranks, threads, petsc, repeat, binary, simd)
        if key not in self.known:
            cores = min(ranks * threads, len(CORES))
            crowded = ["--oversubscribe", "--mca", "mpi_yield_when_idle", 1] if ranks > cores else []
            launcher = ["mpirun", "-n", ranks, *crowded] if ranks > 1 else []
            words = ["run", case, *(f"--set={s}" for s in sets), "--out", self.out, "--threads", threads]
            # A short run would otherwise be charged for deleting, and writing out, the results of the one before.
            shutil.rmtree(self.out, ignore_errors=True)
            os.sync()
            stdout = self.output(
                [*launcher, binary or self.binary, *words, "--", *petsc.split()], cores, KEELFLOW_SIMD=simd
            )
            self.known[key] = json.loads((self.out / "summary.json").read_text()) | {"stdout": stdout}
        return self.known[key]

    def peer(self, script: str, *arguments: Any, repeat: int = 0) -> Record:
        """The JSON line of a peer on one core. It always runs afresh."""
        program = ["FreeFem++-nw", "-v", 0] if script.endswith(".edp") else [sys.executable]
        return last_json(self.output([*program, PEERS / script, *arguments]))

    def lu_every_step(self, case: str, sets: list[str], *arguments: Any, cores: int = 1, repeat: int = 0) -> Record:
        """The paper's method, from the mesh and the start that keelflow makes of a case."""
        self.keelflow(case, *sets, "time.end=1e-9", repeat=repeat)
        with h5py.File(self.out / "fields.vtkhdf") as file:
            grid = file["VTKHDF"]
            np.savez(
                self.folder / "start.npz",
                points=grid["Points"][:, :2],
                cells=grid["Connectivity"][:].reshape(-1, grid["Offsets"][1]),
                velocity=grid["PointData/velocity"][: len(grid["Points"]), :2],
            )
        # Debian keeps petsc4py inside PETSc's own folder, for the system's Python.
        debian = Path("/usr/lib/petsc/lib/python3/dist-packages")
        python, env = ("/usr/bin/python3", {"PYTHONPATH": str(debian)}) if debian.exists() else (sys.executable, {})
        return last_json(self.output([python, PEERS / "lu_every_step.py", "start.npz", *arguments], cores, **env))


def unpack(commit: str, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


def last_json(text: str) -> Record:
    return json.loads([line for line in text.splitlines() if line.startswith("{")][-1])
