"""`mesh.map`, and the exact Schur complement of boxes that vary along one axis."""

import numpy as np
import pytest

GRADED = "tanh(2*y)/tanh(2)"
POISEUILLE = """
[mesh]
n = [4, 16]
min = [0, -1]
max = [2, 1]
periodic = ["x"]
[flow]
viscosity = 0.5
force = [1, 0]
[boundary.rest]
type = "wall"
[time]
steady = true
[exact]
velocity = ["1 - y^2", 0]
"""
STIRRED = """
[mesh]
n = 12
min = [0, -1]
max = [2, 1]
periodic = ["x"]
[flow]
viscosity = 0.002
initial = ["1 - y^2 + 0.3*y*sin(pi*x)", "0.3*(1 - y^2)*cos(pi*x)"]
[boundary.rest]
type = "wall"
[time]
dt = 0.02
end = 0.1
"""
IN_3D = {
    "mesh.n": [6, 9, 5],
    "mesh.min": [0, -1, 0],
    "mesh.max": [2, 1, 1],
    "mesh.periodic": ["x", "z"],
    "flow.initial": ["1 - y^2 + 0.3*y*sin(pi*x)", "0.3*(1 - y^2)*cos(2*pi*z)", "0.2*sin(pi*x)"],
}


def difference(a, b, name="velocity"):
    return np.abs(a.fields[name][-1] - b.fields[name][-1]).max() / np.abs(b.fields[name][-1]).max()


@pytest.mark.parametrize("cell", ["quad", "triangle"])
def test_a_graded_and_wavy_channel_converges_at_second_order(keelflow, cell):
    sets = {"mesh.cell": cell, "mesh.map": ["x + 0.1*y", f"{GRADED} + 0.05*(1 - y^2)^2*sin(pi*x)"], "mesh.n": [8, 16]}
    coarse, fine = (keelflow.run(POISEUILLE, sets | {"mesh.refine": k}, ranks=1 + 2 * k) for k in (0, 1))
    assert 3.5 < coarse.summary["error"]["velocity"] / fine.summary["error"]["velocity"] < 4.5


@pytest.mark.parametrize("pattern", ["uniform", "delaunay"])
def test_hybrid_is_exact_on_a_mirrored_map_whose_sides_keep_their_names(keelflow, pattern):
    sets = {"scheme.name": "hybrid", "mesh.map": ["x", f"-{GRADED}"], "mesh.pattern": pattern, "mesh.n": 8}
    # The side `ymax` now lies at y = -1.
    sets |= {"boundary.ymax": "{type='velocity', value=[2, 0]}", "exact.velocity": ["2 - y - y^2", 0]}
    assert keelflow.run(POISEUILLE, sets, ranks=2).summary["error"]["velocity"] < 1e-7


def test_vorticity_takes_no_transform_for_even_cells_on_a_mapped_box(keelflow):
    sets = {"scheme.name": "vorticity", "mesh.n": 32, "time.dt": 0.02, "time.end": 0.1}
    plain = keelflow.run("taylor-green", sets)
    mapped = keelflow.run("taylor-green", sets | {"mesh.map": ["x + 0.03*sin(k*x)", "y"]}, ranks=2)
    assert 1 < mapped.summary["error"]["velocity"] / plain.summary["error"]["velocity"] < 1.5


@pytest.mark.parametrize(
    ("sets", "ranks"),
    [
        ({"mesh.cell": "quad", "mesh.map": ["x", GRADED]}, 1),
        ({"mesh.cell": "triangle", "boundary.rest.type": "slip"}, 3),
        ({"mesh.cell": "quad", "mesh.map": ["x", "y + 0.1*sin(pi*y)"], "mesh.periodic": ["x", "y"]}, 2),
        (IN_3D | {"mesh.cell": "hex", "mesh.map": ["x", GRADED, "z"]}, 3),
        (IN_3D | {"mesh.cell": "tet", "mesh.map": ["x", GRADED, "z"]}, 10),
    ],
    ids=["graded", "slip", "periodic", "hexes", "pencils"],
)
def test_a_layered_box_inverts_its_schur_complement_exactly(keelflow, sets, ranks):
    banded = keelflow.run(STIRRED, sets, ranks=ranks)
    factorised = keelflow.run(STIRRED, sets, args=["--", "-fieldsplit_p_pc_type", "lu"])
    assert banded.summary["solver"]["method"] == "fourier-banded" and difference(banded, factorised) < 1e-7
    assert banded.history["iterations"].sum() <= factorised.history["iterations"].sum() + 2


def test_shared_coefficients_give_what_a_partition_file_integrates_cell_by_cell(keelflow):
    sets = IN_3D | {"mesh.cell": "tet", "mesh.map": ["x", GRADED, "z"], "mesh.n": [20, 5, 4], "mesh.periodic": ["z"]}
    case, path = keelflow.case(STIRRED), keelflow.folder / "mapped.h5"
    options = [f"--set={key}={value}".replace("'", '"') for key, value in sets.items()]
    keelflow("partition", case, *options, "--ranks", 2, "--out", path)
    stored = keelflow.run(case, {"flow.initial": sets["flow.initial"], "mesh.file": path, "mesh.periodic": []}, ranks=2)
    assert difference(keelflow.run(case, sets), stored) < 1e-7


def test_pencils_give_the_result_of_one_rank_with_few_messages(keelflow):
    sets = {"mesh.n": 12, "time.dt": 0.1, "time.end": 0.2}
    alone, many = (keelflow.run("taylor-green-3d", sets, ranks=ranks) for ranks in (1, 16))
    assert difference(many, alone) < 1e-8
    spectra = [np.loadtxt(run.out / "spectrum.csv", delimiter=",", skiprows=1) for run in (alone, many)]
    assert np.allclose(*spectra, atol=1e-9)
    traffic = many.summary["communication"]
    assert 2 < traffic["transpose_messages"] / traffic["all_to_alls"] < 6


@pytest.mark.parametrize(
    ("formulas", "cause"),
    [
        (["x", "y^2"], "folds or flattens the cell at ("),
        (["x", "y*(1 + x)"], "periodic sides are not translates"),
        (["x", "sqrt(y)"], "not a number"),
        (["x", "y + t"], "cannot depend on `t`"),
        (["x", "y", "z"], "mesh.map"),
    ],
)
def test_a_bad_map_is_refused(keelflow, formulas, cause):
    error = keelflow.check(POISEUILLE, {"mesh.map": formulas}, code=2, ranks=2).error
    assert "mesh.map" in error and cause in error


def test_a_3d_channel_gets_central_differences(keelflow):
    """A wave decays at the rate of the seven-point Laplacian, and under Gauss's rule more slowly."""
    case = """
    mesh = { cell = "hex", n = 4, max = [4, 4, 4], periodic = ["x", "z"] }
    flow = { viscosity = 0.1, advection = false, initial = ["cos(pi*y/4)*cos(pi*z/2)", 0, 0] }
    boundary.rest.type = "slip"
    time = { dt = 0.02, end = 1, theta = 0.5 }
    """
    auto, gauss = (
        keelflow.run(case, sets, ranks=2).history["energy"] for sets in ({}, {"scheme.integration": "gauss"})
    )
    assert np.log(auto[0] / auto[-1]) == pytest.approx(2 * 0.1 * (2 - 2 * np.cos(np.pi / 4) + 2), rel=1e-4)
    assert gauss[-1] / gauss[0] > 1.05 * auto[-1] / auto[0]
    refused = keelflow.run(case, {"scheme.integration": "nodal", "mesh.cell": "tet"}, code=2)
    assert "scheme.integration" in refused.error
