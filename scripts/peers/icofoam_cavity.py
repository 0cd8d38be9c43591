"""The lid-driven cavity by OpenFOAM's icoFoam, with the schemes, correctors and tolerances of its own tutorial.

Prints one JSON line: the seconds per step after the first five, and the velocity along x at the end, in the
middle of the box at 3/4 of its height.
"""

import argparse
import json
import os
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

WARM_UP = 5
PRESSURE_SOLVERS = {
    "gamg": "solver GAMG; smoother GaussSeidel;",
    "gamg-dic": "solver GAMG; smoother DIC;",
    "pcg": "solver PCG; preconditioner DIC;",
}


def dictionaries(n: int, dim: int, viscosity: float, dt: float, steps: int, pressure_solver: str) -> dict[str, str]:
    sides = "empty" if dim == 2 else "wall"
    still = "walls { type noSlip; } sides { type " + ("empty" if dim == 2 else "noSlip") + "; }"
    free = " ".join(
        f"{name} {{ type {'empty' if name == 'sides' and dim == 2 else 'zeroGradient'}; }}"
        for name in ("lid", "walls", "sides")
    )
    pressure = PRESSURE_SOLVERS[pressure_solver] + " tolerance 1e-6;"
    return {
        "system/blockMeshDict": f"""
            vertices ((0 0 0) (1 0 0) (1 1 0) (0 1 0) (0 0 1) (1 0 1) (1 1 1) (0 1 1));
            blocks (hex (0 1 2 3 4 5 6 7) ({n} {n} {n if dim == 3 else 1}) simpleGrading (1 1 1));
            boundary (lid {{ type wall; faces ((3 7 6 2)); }}
                      walls {{ type wall; faces ((0 4 7 3) (2 6 5 1) (1 5 4 0)); }}
                      sides {{ type {sides}; faces ((0 3 2 1) (4 5 6 7)); }});""",
        "system/controlDict": f"""
            startFrom startTime; startTime 0; stopAt endTime; endTime {steps * dt!r}; deltaT {dt!r};
            writeControl timeStep; writeInterval {steps}; writeFormat ascii; timePrecision 12;""",
        "system/fvSchemes": """
            ddtSchemes { default Euler; } gradSchemes { default Gauss linear; }
            divSchemes { default none; div(phi,U) Gauss linear; } laplacianSchemes { default Gauss linear orthogonal; }
            interpolationSchemes { default linear; } snGradSchemes { default orthogonal; }""",
        "system/fvSolution": f"""
            solvers {{ p {{ {pressure} relTol 0.05; }} pFinal {{ {pressure} relTol 0; }}
                       U {{ solver smoothSolver; smoother symGaussSeidel; tolerance 1e-5; relTol 0; }} }}
            PISO {{ nCorrectors 2; nNonOrthogonalCorrectors 0; pRefCell 0; pRefValue 0; }}""",
        "constant/transportProperties": f"nu {viscosity!r};",
        "0/U": f"""dimensions [0 1 -1 0 0 0 0]; internalField uniform (0 0 0);
            boundaryField {{ lid {{ type fixedValue; value uniform (1 0 0); }} {still} }}""",
        "0/p": f"dimensions [0 2 -2 0 0 0 0]; internalField uniform 0; boundaryField {{ {free} }}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("--n", "--dim", "--steps"):
        parser.add_argument(name, type=int, required=True)
    parser.add_argument("--viscosity", type=float, required=True)
    parser.add_argument("--dt", type=float, required=True)
    parser.add_argument("--pressure-solver", choices=PRESSURE_SOLVERS, default="gamg")
    settings = parser.parse_args()
    env = {"WM_PROJECT_DIR": "/usr/share/openfoam"} | dict(os.environ)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for path, body in dictionaries(**vars(settings)).items():
            kind = {"0/U": "volVectorField", "0/p": "volScalarField"}.get(path, "dictionary")
            (folder / path).parent.mkdir(exist_ok=True)
            header = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {Path(path).name}; }}"
            (folder / path).write_text(f"{header}\n{body}\n")
        subprocess.run(["blockMesh"], cwd=folder, env=env, check=True, stdout=subprocess.DEVNULL)
        log = subprocess.run(["icoFoam"], cwd=folder, env=env, check=True, stdout=subprocess.PIPE, text=True).stdout
        last = max(folder.glob("*/U"), key=lambda path: float(path.parent.name)).read_text()
    cells = re.findall(r"^\((\S+) (\S+) (\S+)\)$", last, re.MULTILINE)[: settings.n**settings.dim]
    # The last step writes the fields.
    clock = [float(seconds) for seconds in re.findall(r"ExecutionTime = (\S+) s", log)][WARM_UP - 1 : -1]
    # The cells are listed along x, then y, then z. The point is a corner of those that are averaged.
    n, along_x = settings.n, np.array(cells, dtype=float)[:, 0].reshape([settings.n] * settings.dim).T
    around = tuple(slice(k - 1, k + 1) for k in (n // 2, 3 * n // 4, n // 2)[: settings.dim])
    print(json.dumps({"per_step": (clock[-1] - clock[0]) / (len(clock) - 1), "u": along_x[around].mean()}))


if __name__ == "__main__":
    main()
