"""The projected pressure stabilisation, which is the default of the afc scheme."""

import numpy as np
import pytest
from test_flows import mapped_square

DEFAULTS = {"scheme.omega": "auto", "time.convection": "extrapolated", "mesh.n": 32}
SLIP = {"mesh.periodic": ["x"], "mesh.min": [0, 0.25], "mesh.max": [1, 1.25], "boundary.rest.type": "slip"}
# A steady swirl between circles is a solution at any viscosity.
ANNULUS = """
    SetFactory("OpenCASCADE"); Circle(1) = {0, 0, 0, 0.4}; Circle(2) = {0, 0, 0, 1};
    Curve Loop(1) = {1}; Curve Loop(2) = {2}; Plane Surface(1) = {2, 1};
    Physical Curve("inner") = {1}; Physical Curve("outer") = {2}; Physical Surface(1) = {1};
"""


@pytest.mark.parametrize("cell", ["triangle", "quad"])
@pytest.mark.parametrize("walls", [{}, SLIP], ids=["periodic", "slip"])
def test_taylor_green_keeps_its_energy(keelflow, cell, walls):
    run = keelflow.run("taylor-green", DEFAULTS | walls | {"mesh.cell": cell}, ranks=2)
    assert 0 < run.summary["energy"]["loss_percent"] < 0.8 and run.summary["energy"]["largest_rise"] == 0
    assert np.abs(run.history["budget.residual"]).max() < 1e-9
    assert run.history["budget.pressure_stabilization"].max() <= 0


@pytest.mark.parametrize("mesh", [{}, {"mesh.cell": "quad"}, {"mesh.pattern": "delaunay"}, SLIP])
def test_a_tiny_step_keeps_the_pressure(keelflow, mesh):
    usual, tiny = (
        keelflow.run("taylor-green", DEFAULTS | mesh | sets, ranks=2).summary["error"]["pressure"]
        for sets in ({"time.end": 0.15}, {"time.dt": 1e-8, "time.end": 1e-7})
    )
    assert tiny < 2 * usual


@pytest.mark.parametrize("dt", [1e-3, 1, 1e6])
@pytest.mark.parametrize("method", ["theta", "bdf2"])
def test_no_step_adds_energy_on_stretched_and_bent_cells(keelflow, dt, method):
    mesh = mapped_square(keelflow.name("box"), 12, lambda a, b: (30 * a, b**3 * (1 + 0.5 * np.sin(5 * a))))
    case = f"""
        mesh.file = "{mesh}"
        flow = {{ viscosity = 0, initial = ["random(1)", "random(2)"] }}
        boundary.rest.type = "slip"
        time = {{ method = "{method}", dt = {dt}, end = {20 * dt} }}
    """
    history = keelflow.run(case, ranks=3).history
    assert history["energy"].max() <= history["energy"][0]
    assert method == "theta" or np.diff(history["method_energy"]).max() <= 1e-9 * history["energy"][0]


def test_second_order_between_walls_at_reynolds_10000(keelflow):
    case = """
        constants.spin = "0.16/0.84*(1/(x^2 + y^2) - 1)"
        flow = { viscosity = 1e-4, initial = ["-y*spin", "x*spin"] }
        boundary = { inner = { type = "velocity", value = ["-y", "x"] }, outer.type = "wall" }
        time = { dt = 0.1, end = 2 }
        exact.velocity = ["-y*spin", "x*spin"]
    """
    meshes = [keelflow.mesh(ANNULUS, "-clmax", size) for size in (0.06, 0.03)]
    coarse, fine = (keelflow.run(case, {"mesh.file": mesh}, ranks=2).summary["error"]["velocity"] for mesh in meshes)
    assert np.log2(coarse / fine) > 1.8


@pytest.mark.parametrize("ranks", [1, 3])
def test_every_solver_gives_the_same_flow(keelflow, request, ranks):
    if ranks > 1:
        request.getfixturevalue("full_petsc")
    sets = {"mesh.n": [10, 6], "time.end": 0.5, "boundary.ymin.type": "slip", "flow.initial": ["sin(7*x*y)", "y"]}
    options = [["-pc_type", "bjacobi"], ["-ksp_type", "preonly", "-pc_type", "lu"]]
    runs = [keelflow.flow("pressure-driven", sets | {"solver.kind": kind}, ranks=ranks) for kind in ("direct", "auto")]
    runs += [keelflow.flow("pressure-driven", sets, ranks=ranks, args=["--", *words]) for words in options]
    for run in runs[1:]:
        assert run.fields["velocity"][-1] == pytest.approx(runs[0].fields["velocity"][-1], abs=1e-6)


def test_an_explicit_stabilisation_wins_over_omega(keelflow):
    short = {"mesh.n": 8, "time.end": 0.2}
    forced = keelflow.run("taylor-green", short | {"scheme.pressure_stabilization": "projected"})
    assert "scheme.omega: ignored" in forced.summary["warnings"][0]
    assert "omega" not in (forced.out / "case.toml").read_text()
    by_default = keelflow.run("taylor-green", short | {"scheme.omega": "auto"})
    papers = keelflow.run("taylor-green", short | {"scheme.pressure_stabilization": "becker-hansbo"})
    energies = [
        run.summary["energy"]["final"] for run in (forced, by_default, papers, keelflow.run("taylor-green", short))
    ]
    assert energies[0] == energies[1] != energies[2] == energies[3]


@pytest.mark.parametrize(
    ("sets", "released"),
    [
        ({}, [1.768100906700226, 0.2953560669689622, 0.4346754128086299]),
        (
            {"mesh.cell": "quad", "scheme.mass": "consistent", "scheme.diffusion": "limited"},
            [1.721353584471892, 0.2989335808996069, 0.458926657860668],
        ),
        ({"scheme.name": "hybrid"}, [1.844280387238937, 0.282566692233632, 0.3615515739642643]),
    ],
)
def test_a_numeric_omega_and_lagged_convection_give_the_first_releases_numbers(keelflow, sets, released):
    case = """
        mesh = { n = [12, 6], max = [2, 1] }
        scheme.omega = 5
        flow = { viscosity = 0.02, force = [0, "sin(3*x + t)"] }
        boundary.xmin = { type = "velocity", value = ["sin(pi*y)*(1 + t)", 0] }
        boundary.xmax.type = "outflow"
        boundary.ymin.type = "wall"
        boundary.ymax.type = "slip"
        solver.rtol = 1e-12
        time = { dt = 0.1, end = 1, convection = "lagged" }
        monitor = { forces = ["ymin"], probes.p = [1.5, 0.4] }
    """
    summary = keelflow.run(case, sets, ranks=2).summary
    found = [summary["energy"]["final"], summary["forces"]["ymin"][0], summary["probes"]["p"]["pressure"]]
    assert found == pytest.approx(released, rel=1e-8)


@pytest.mark.parametrize("dt", [0.1, 1e4])
def test_a_rough_start_gains_no_energy_without_boundaries(keelflow, dt):
    case = """
        mesh = { n = 12, pattern = "delaunay", periodic = ["x", "y"] }
        flow = { viscosity = 0, initial = ["random(1)", "random(2)"] }
    """
    energy = keelflow.run(case, {"time.dt": dt, "time.end": 20 * dt}, ranks=2).history["energy"]
    assert energy[1:].max() < energy[0]
