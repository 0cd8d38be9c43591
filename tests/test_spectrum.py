"""`spectrum.csv`: it sums to the energy, and each mode lands in its own shell."""

import numpy as np
import pytest

BOX = """
[mesh]
cell = "triangle"
n = [10, 7]
max = [2, 1]
periodic = ["x", "y"]
[flow]
viscosity = 0.01
initial = ["0.3 + random(1)", "random(2)"]
[time]
dt = 0.01
end = 0.04
[output]
every = 0.02
"""
CUBE = {
    "mesh.n": [5, 4, 6],
    "mesh.max": [1, 2, 1.5],
    "mesh.periodic": ["x", "y", "z"],
    "flow.initial": ["random(1)", "random(2)", "random(3)"],
}


def spectrum(run):
    return np.genfromtxt(run.out / "spectrum.csv", delimiter=",", names=True)


@pytest.mark.parametrize(
    ("sets", "ranks"),
    [
        ({}, 1),
        ({"scheme.mass": "consistent"}, 3),
        ({"mesh.cell": "quad", "scheme.name": "galerkin"}, 2),
        ({"mesh.cell": "quad", "scheme.mass": "consistent"}, 1),
        (CUBE | {"mesh.cell": "tet"}, 3),
        (CUBE | {"mesh.cell": "tet", "scheme.mass": "consistent"}, 2),
        (CUBE | {"mesh.cell": "hex"}, 1),
        (CUBE | {"mesh.cell": "hex", "scheme.mass": "consistent"}, 3),
        ({"scheme.name": "hybrid", "scheme.order": 3}, 3),
        (CUBE | {"mesh.cell": "tet", "scheme.name": "hybrid", "scheme.order": 1}, 2),
        ({"scheme.name": "vorticity"}, 2),
        ({"scheme.name": "vorticity", "scheme.order": 2}, 3),
    ],
)
def test_the_spectrum_sums_to_the_energy(keelflow, sets, ranks):
    run = keelflow.run(BOX, sets, ranks=ranks)
    rows = spectrum(run)
    sums = [rows["energy"][rows["time"] == time].sum() for time in run.fields["times"]]
    assert sums == pytest.approx(run.history["energy"][::2], rel=1e-10)


@pytest.mark.parametrize(
    ("sets", "wavenumber"),
    [
        ({"flow.initial": ["sin(6*pi*y)", 0]}, 6 * np.pi),
        ({"flow.initial": ["4*cos(pi*(3*x - 4*y))", "3*cos(pi*(3*x - 4*y))"], "scheme.name": "hybrid"}, 5 * np.pi),
        ({"flow.initial": [1, 2]}, 0),
        (CUBE | {"mesh.cell": "hex", "mesh.max": [1, 2, 1], "flow.initial": ["sin(4*pi*z)", 0, 0]}, 4 * np.pi),
    ],
)
def test_a_mode_lands_in_its_own_shell(keelflow, sets, wavenumber):
    rows = spectrum(keelflow.run(BOX, {"mesh.n": 12, "time.end": 0} | sets, ranks=2))
    peak = rows[rows["energy"].argmax()]
    assert peak["wavenumber"] == pytest.approx(wavenumber)
    assert peak["energy"] == pytest.approx(rows["energy"].sum(), rel=1e-12)


def test_a_resumed_run_has_the_spectra_of_an_unbroken_one(keelflow):
    whole = spectrum(keelflow.run(BOX))
    stopped = keelflow.run(BOX, out="chain", args=["--walltime", 0])
    assert spectrum(stopped)["time"].max() == 0.01
    with open(stopped.out / "spectrum.csv", "a") as file:
        file.write("0.0")
    resumed = spectrum(keelflow.run(BOX, out="chain", ranks=2, args=["--resume"]))
    assert np.array_equal(resumed["time"], whole["time"])
    assert resumed["energy"] == pytest.approx(whole["energy"], rel=1e-6)


def test_force_removes_the_spectrum_of_another_mesh(keelflow):
    path = keelflow.run(BOX, out="same").out / "spectrum.csv"
    assert path.exists()
    keelflow.run(BOX, {"mesh.pattern": "delaunay"}, out="same", args=["--force"])
    assert not path.exists()
