"""Pressure boundaries, inlets by their flow rate, and the flow rates that a run reports."""

import numpy as np
import pytest

BOTH = pytest.mark.parametrize("scheme", ["afc", "hybrid"])
DUCT = """
mesh = { n = [12, 8], max = [2, 1] }
flow.viscosity = 0.1
boundary.xmin = { type = "velocity", flow_rate = "0.3*(1 + sin(5*t))" }
boundary.xmax.type = "pressure"
boundary.rest.type = "wall"
time = { dt = 0.1, end = 0.5 }
monitor = { flow_rates = ["xmin", "xmax", "rest"], probes.inlet = [0, 0.5] }
"""
# A pipe of radius 1 cm and length 4 cm, along (1, 2, 2) / 3.
PIPE = """
SetFactory("OpenCASCADE"); Cylinder(1) = {0, 0, 0, 0.04/3, 0.08/3, 0.08/3, 0.01}; Mesh.MeshSizeMax = 0.0028;
Physical Surface("wall") = {1}; Physical Surface("out") = {2}; Physical Surface("in") = {3}; Physical Volume(1) = {1};
"""
SECTOR = """
Point(1) = {1, 0, 0}; Extrude {1, 0, 0} { Point{1}; Layers{32}; }
Extrude {{0, 0, 1}, {0, 0, 0}, Pi/2} { Curve{1}; Layers{32}; Recombine; }
Physical Curve("sides") = {1, 2}; Physical Curve("in") = {3}; Physical Curve("out") = {4}; Physical Surface(1) = {5};
"""


@BOTH
@pytest.mark.parametrize(
    "sets",
    [
        {},
        {"boundary.xmin.profile": "developed"},
        {"boundary.xmin.value": ["y^2", "0.3*y"]},
        {"boundary.ymin.type": "slip", "boundary.xmin.profile": "developed", "time.theta": 0.5},
        {"boundary.xmax.type": "velocity", "boundary.xmax.flow_rate": "-0.3*(1 + sin(5*t))"},
    ],
    ids=["uniform", "developed", "scaled", "symmetric", "closed"],
)
def test_a_flow_rate_is_met_exactly_at_every_step(keelflow, scheme, sets):
    history = keelflow.run(DUCT, sets | {"scheme.name": scheme}, ranks=3).history
    wanted = 0.3 * (1 + np.sin(5 * history["time"]))
    assert -history["flow_rate.xmin"] == pytest.approx(wanted, rel=1e-12)
    assert history["flow_rate.xmax"][1:] == pytest.approx(wanted[1:], rel=1e-7)
    assert np.abs(history["flow_rate.rest"]).max() < 1e-14
    peak = {"developed": 1.125 if "boundary.ymin.type" in sets else 1.5}.get(sets.get("boundary.xmin.profile"))
    within = 0.02 if scheme == "afc" else 0.002
    assert peak is None or history["probe.inlet.u"][-1] == pytest.approx(peak * wanted[-1], rel=within)


@BOTH
def test_a_slanted_pipe_obeys_hagen_and_poiseuille(keelflow, scheme):
    case = f"""
        mesh.file = "{keelflow.mesh(PIPE)}"
        scheme.name = "{scheme}"
        flow.viscosity = 1e-4
        boundary.in = {{ type = "velocity", flow_rate = 1e-5, profile = "developed" }}
        boundary.out = {{ type = "pressure", value = 100 }}
        boundary.wall.type = "wall"
        time.steady = true
        monitor = {{ flow_rates = ["in", "out"], forces = ["in", "out", "wall"], probes.centre = [0, 0, 0] }}
    """
    summary = keelflow.run(case, ranks=2).summary
    assert summary["flow_rates"] == pytest.approx({"in": -1e-5, "out": 1e-5}, rel=1e-7)
    area, axis = np.linalg.norm(summary["forces"]["out"]) / 100, np.array([1, 2, 2]) / 3
    within = 0.07 if scheme == "afc" else 0.02
    assert summary["probes"]["centre"]["velocity"] == pytest.approx(2e-5 / area * axis, rel=within)
    assert np.dot(summary["forces"]["wall"], axis) == pytest.approx(8 * np.pi * 1e-4 * 0.04 * 1e-5 / area, rel=within)


@pytest.mark.parametrize(("cell", "outlet"), [("quad", "pressure"), ("triangle", "traction"), ("triangle", "outflow")])
def test_a_pressure_drop_keeps_a_fast_laminar_flow(keelflow, cell, outlet):
    case = f"""
        mesh = {{ cell = "{cell}", n = [15, 16], max = [3, 1] }}
        flow = {{ viscosity = 5e-4, initial = ["8*y*(1 - y)", 0] }}
        boundary = {{ xmin = {{ type = "pressure", value = "48*nu" }}, xmax.type = "{outlet}", rest.type = "wall" }}
        time = {{ cfl = 2, end = 100 }}
    """
    summary = keelflow.run(case).summary
    assert summary["max_speed"] == pytest.approx(2, rel=0.003) and summary["warnings"] == []


@pytest.mark.parametrize("cell", ["hex", "tet"])
def test_the_pressure_drop_and_drag_of_a_fast_duct_flow_have_no_share_of_convection(keelflow, cell):
    case = f"""
        mesh = {{ cell = "{cell}", n = [6, 8, 2], max = [3, 1, 0.25] }}
        flow = {{ viscosity = 2e-3, initial = ["8*y*(1 - y)", 0, 0] }}
        time.steady = true
        monitor = {{ probes.inlet = [0, 0.5, 0.125], forces = ["ymin"] }}
        [boundary]
        xmin = {{ type = "velocity", flow_rate = "0.25*4/3*(1 - 1/64)", profile = "developed" }}
        xmax.type = "outflow"
        ymin.type = "wall"
        ymax.type = "wall"
        rest.type = "slip"
    """
    summary = keelflow.run(case, ranks=3).summary
    assert summary["probes"]["inlet"]["pressure"] == pytest.approx(48 * 2e-3, rel=0.01)
    assert summary["forces"]["ymin"][0] == pytest.approx(8 * 2e-3 * 3 * 0.25, rel=0.01)


PUSHED = {"boundary.xmin": '{type = "pressure", value = 0.096}'}
CLOSED = {"boundary.xmax": '{type = "velocity", value = ["8*y*(1 - y)", 0]}'}


@pytest.mark.parametrize(
    ("sets", "force", "exact"),
    [
        (PUSHED | {"scheme.pressure_stabilization": "becker-hansbo"}, "ymin", 0.048),
        ({"constants.belt": 0.1}, "ymin", 0.0474),
        # Short cells keep the walls' shear out of the inlet's corners.
        (CLOSED | {"scheme.integration": "nodal", "mesh.n": [48, 8]}, "xmin", -0.048),
    ],
    ids=["paper", "belt", "nodal"],
)
def test_the_ends_of_a_fast_duct_add_no_false_force(keelflow, sets, force, exact):
    case = """
        constants.belt = 0
        mesh = { cell = "quad", n = [6, 8], max = [3, 1] }
        flow = { viscosity = 2e-3, initial = ["8*y*(1 - y)", 0] }
        time.steady = true
        monitor.forces = ["xmin", "ymin"]
        [boundary]
        xmin = { type = "velocity", value = ["(8*y + belt)*(1 - y)", 0] }
        xmax.type = "outflow"
        ymin = { type = "velocity", value = ["belt", 0] }
        ymax.type = "wall"
    """
    assert keelflow.run(case, sets, ranks=2).summary["forces"][force][0] == pytest.approx(exact, rel=0.005)


def test_a_source_flow_enters_a_sector_by_its_pressure(keelflow):
    case = f"""
        mesh.file = "{keelflow.mesh(SECTOR)}"
        flow = {{ viscosity = 0.01, initial = ["x/(x^2 + y^2)", "y/(x^2 + y^2)"] }}
        time.steady = true
        monitor.probes = {{ side = [1.5, 0], middle = [1.2, 0.9] }}
        [boundary]
        in = {{ type = "pressure", value = -0.5 }}
        out = {{ type = "velocity", value = ["x/4", "y/4"] }}
        sides.type = "slip"
    """
    for probe in keelflow.run(case, ranks=2).summary["probes"].values():
        assert np.linalg.norm(probe["velocity"]) == pytest.approx(1 / 1.5, rel=0.01)


@BOTH
def test_a_jet_from_a_slip_wall_delivers_what_its_value_implies(keelflow, scheme):
    box = """
        Point(1) = {0, 0, 0, 0.2}; Point(2) = {2, 0, 0, 0.2}; Point(3) = {2, 1, 0, 0.2}; Point(4) = {0, 1, 0, 0.2};
        Point(5) = {0, 0.7, 0, 0.1}; Point(6) = {0, 0.3, 0, 0.1};
        For k In {1:6}
            Line(k) = {k, k % 6 + 1};
        EndFor
        Curve Loop(1) = {1:6}; Plane Surface(1) = {1};
        Physical Curve("xmin") = {5}; Physical Curve("xmax") = {2}; Physical Surface(1) = {1};
    """
    sets = {"mesh.file": keelflow.mesh(box), "scheme.name": scheme, "boundary.rest.type": "slip"}
    run = keelflow.run(DUCT.replace('flow_rate = "0.3*(1 + sin(5*t))"', "value = [2, 0]"), sets, ranks=2)
    assert run.summary["flow_rates"] == pytest.approx({"xmin": -0.8, "xmax": 0.8, "rest": 0}, abs=1e-7)


@BOTH
def test_a_pressure_difference_accelerates_an_inviscid_plug_either_way(keelflow, scheme):
    case = """
        mesh = { cell = "tet", n = [4, 2, 2], max = [2, 1, 1] }
        flow.viscosity = 0
        boundary.xmin = { type = "pressure", value = "1e5 + 4*cos(t)" }
        boundary.xmax = { type = "pressure", value = 1e5 }
        boundary.rest.type = "slip"
        time = { dt = 0.05, end = 5 }
        monitor.flow_rates = ["xmax"]
    """
    run = keelflow.run(case, {"scheme.name": scheme}, ranks=2)
    assert run.history["flow_rate.xmax"] == pytest.approx(2 * np.sin(run.history["time"]), abs=0.01)
    assert run.summary["warnings"] == []


@pytest.mark.parametrize(
    ("sets", "place", "cause"),
    [
        ({"boundary.xmin.value": [0, 1]}, "boundary.xmin.flow_rate", "no net flow"),
        ({"mesh.n": [4, 1]}, "boundary.xmin.flow_rate", "refine"),
        ({"mesh.n": [4, 1], "boundary.xmin": '{type="velocity", value=[1, 0]}'}, "boundary.xmin", "refine"),
        ({"boundary.xmin.flow_rate": "y"}, "boundary.xmin.flow_rate", "cannot depend on `y`"),
        ({"boundary.xmin.profile": "parabolic"}, "boundary.xmin.profile", "uniform, developed"),
        ({"boundary.xmax.flow_rate": 1}, "boundary.xmax.flow_rate", "velocity"),
        ({"boundary.xmax.value": [1, 0]}, "boundary.xmax.value", "a number or an expression"),
        ({"boundary.xmax.type": "wall"}, "boundary.xmin", "net inflow"),
        ({"monitor.flow_rates": ["exit"]}, "monitor.flow_rates", "no group `exit`"),
    ],
)
def test_bad_inlets_are_refused(keelflow, sets, place, cause):
    error = keelflow.run(DUCT, sets, ranks=2, code=2).error
    assert place in error and cause in error
