"""Multigrid for the pressure and for steady flows, and the tolerance that follows the step."""

import numpy as np
import pytest

CAVITY = {"constants.Re": 1000, "time.steady": False, "solver.rtol": 1e-9}
CUBE = {"boundary.ymax.value": [1, 0, 0], "monitor.probes.centre": [0.5, 0.5, 0.5]}


def stepping(n, steps=6):
    return {"mesh.n": n, "time.dt": 0.5 / n, "time.end": steps * 0.5 / n}


def difference(a, b):
    a, b = (run.fields["velocity"][-1] for run in (a, b))
    return np.abs(a - b).max() / np.abs(b).max()


def iterations(run):
    return run.summary["solver"]["mean_iterations"]


@pytest.mark.parametrize(
    ("sets", "n", "method"),
    [
        ({"mesh.cell": "quad"}, 35, "multigrid"),
        (
            {"mesh.pattern": "union-jack", "boundary.xmax.type": "outflow", "boundary.ymin.type": "slip"},
            34,
            "multigrid",
        ),
        ({"mesh.pattern": "delaunay"}, 24, "multigrid"),
        ({"mesh.cell": "quad", "mesh.map": ["x - 0.1*sin(2*pi*x)", "y - 0.1*sin(2*pi*y)"]}, 36, "multigrid"),
        ({"scheme.name": "hybrid"}, 17, "gauss-seidel"),
        ({"mesh.cell": "quad", "scheme.integration": "nodal"}, 40, "multigrid"),
    ],
    ids=["quads", "open", "delaunay", "graded", "hybrid", "nodal"],
)
def test_the_iterations_grow_neither_with_the_mesh_nor_with_the_ranks(keelflow, sets, n, method):
    def run(n, extra=None, **options):
        # The cells keep their Reynolds number.
        return keelflow.run("cavity", CAVITY | sets | stepping(n) | {"constants.Re": 10 * n} | (extra or {}), **options)

    coarse, fine, direct = run(n), run(3 * n, ranks=3), run(n, {"solver.kind": "direct"})
    assert coarse.summary["solver"]["method"] == fine.summary["solver"]["method"] == method
    assert iterations(fine) <= 1.3 * iterations(coarse) and difference(coarse, direct) < 1e-6


@pytest.mark.parametrize(
    "sets",
    [{"mesh.cell": "hex", "mesh.n": 17}, {"mesh.cell": "tet", "mesh.n": 9, "scheme.name": "hybrid"}],
    ids=["afc", "hybrid"],
)
def test_a_steady_cube_converges_by_the_coupled_multigrid_on_any_ranks(keelflow, sets):
    sets = CUBE | sets | {"constants.Re": 50, "boundary.zmin.type": "slip", "time.tolerance": 1e-4}
    alone, many = (keelflow.run("cavity", sets, ranks=ranks) for ranks in (1, 3))
    for run in (alone, many):
        assert (run.summary["solver"]["kind"], run.summary["solver"]["method"]) == ("coupled", "coupled-multigrid")
        assert iterations(run) < 30
    assert difference(many, alone) < 1e-4


def test_the_coupled_multigrid_finds_the_flow_in_a_duct_of_microns(keelflow):
    sets = {"mesh.cell": "hex", "mesh.n": [12, 20, 20], "mesh.max": [6e-5, 1e-5, 1e-5], "flow.viscosity": 1e-6}
    sets |= {"boundary.ymax": "{type='wall'}", "boundary.xmin": "{type='pressure', value=0.6}", "monitor.probes": "{}"}
    run = keelflow.run("cavity", sets | {"boundary.xmax.type": "pressure", "monitor.flow_rates": ["xmax"]}, ranks=2)
    # A square duct of side a carries 0.035144 a^4 times the pressure gradient over the viscosity.
    assert run.summary["solver"]["kind"] == "coupled"
    assert run.summary["flow_rates"]["xmax"] == pytest.approx(0.035144 * 1e-20 * 1e4 / 1e-6, rel=0.01)


def test_the_default_tolerance_saves_iterations_and_keeps_the_errors(keelflow):
    u, v = "1 + sin(k*(x - t))*sin(k*y)*decay", "cos(k*(x - t))*cos(k*y)*decay"
    sets = {"scheme.pressure_stabilization": "projected", "time.convection": "extrapolated", "flow.viscosity": 0.01}
    sets |= {"flow.initial": [u, v], "exact.velocity": [u, v], "solver.fourier": False} | stepping(104, 30)
    sets |= {"exact.pressure": "(1 - sin(k*(x - t))^2 - cos(k*y)^2)/2*decay^2", "mesh.cell": "quad"}
    loose, strict = (keelflow.run("taylor-green", sets | more) for more in ({}, {"solver.rtol": 1e-11}))
    given = keelflow.run("taylor-green", sets | {"solver.rtol": 1e-9})
    assert iterations(loose) < 0.9 * iterations(given)
    for table, name in (("error", "velocity"), ("error", "pressure"), ("energy", "loss_percent")):
        assert loose.summary[table][name] == pytest.approx(strict.summary[table][name], rel=1e-3)


def test_the_coupled_multigrid_serves_high_orders_beside_a_symmetry_plane(keelflow):
    sizes = ["-setnumber", "far", 0.15, "-setnumber", "near", 0.04, "-setnumber", "tip", 0.005]
    sets = {"mesh.file": keelflow.mesh("cylinder-3d-half", *sizes), "boundary.middle.type": "slip"}
    sets |= {"scheme.name": "hybrid", "scheme.order": 3, "time.tolerance": 0.5}
    solver = keelflow.flow("cylinder-3d", sets, ranks=2).summary["solver"]
    assert solver["method"] == "coupled-multigrid" and solver["mean_iterations"] < 25
