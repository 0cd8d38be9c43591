"""A run watches its own answer."""

import math

import pytest

RINGING = {"time.theta": 0.5, "time.euler_steps": 0}
NOZZLE = """
Point(1) = {0, 0, 0, 0.1}; Point(2) = {3, 0, 0, 0.02}; Point(3) = {3, 0.1, 0, 0.02}; Point(4) = {2, 0.1, 0, 0.02};
Point(5) = {1, 1, 0, 0.1}; Point(6) = {0, 1, 0, 0.1};
For k In {1:6}
    Line(k) = {k, k % 6 + 1};
EndFor
Curve Loop(1) = {1:6}; Plane Surface(1) = {1};
Physical Curve("in") = {6}; Physical Curve("out") = {2}; Physical Surface(1) = {1};
"""
CHANNEL = """
SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 4, 1}; Mesh.MeshSizeMax = 1/16;
Physical Curve("xmin") = {4}; Physical Curve("xmax") = {2}; Physical Surface(1) = {1};
"""
# N = 1, and the period is 8.9.
SEICHE = """
mesh.n = 16
flow.viscosity = 1e-6
scalar.T = { diffusivity = 0, initial = "y + 0.002*cos(pi*x)*sin(pi*y)", buoyancy = [0, 1] }
boundary.rest.type = "slip"
time = { dt = 0.3, end = 27 }
"""
BEARING = """
Point(1) = {0, 0, 0}; Point(2) = {-0.006, 0, 0};
For k In {0:3}
    Point(10 + k) = {Cos(k*Pi/2), Sin(k*Pi/2), 0}; Point(20 + k) = {1.01*Cos(k*Pi/2) - 0.006, 1.01*Sin(k*Pi/2), 0};
    Line(30 + k) = {10 + k, 20 + k};
EndFor
For k In {0:3}
    next = (k + 1) % 4;
    Circle(10 + k) = {10 + k, 1, 10 + next}; Circle(20 + k) = {20 + k, 2, 20 + next};
    Curve Loop(k + 1) = {30 + k, 20 + k, -30 - next, -10 - k}; Plane Surface(k + 1) = {k + 1};
EndFor
Transfinite Curve{10:13, 20:23} = 9; Transfinite Curve{30:33} = 2;
Transfinite Surface{1:4}; Recombine Surface{1:4};
Physical Curve("inner") = {10:13}; Physical Curve("outer") = {20:23}; Physical Surface(1) = {1:4};
"""


def warned(run, words):
    """The one warning with these words, which must have been printed once."""
    (warning,) = (warning for warning in run.summary["warnings"] if words in warning)
    assert run.stderr.count(warning) == 1
    return warning


@pytest.mark.parametrize("scheme", ["afc", "hybrid"])
def test_ringing_is_reported_once_with_its_remedy(keelflow, scheme):
    sets = RINGING | {"scheme.name": scheme, "mesh.file": keelflow.mesh("plate"), "time.end": 1}
    first = keelflow.flow("plate", sets, out="run")
    warning = warned(first, "alternates from step to step")
    assert '"bdf2"' in warning
    later = keelflow.flow("plate", sets | {"time.end": 1.6}, ranks=2, out="run", args=["--resume"])
    assert "alternates" not in later.stderr and later.summary["warnings"].count(warning) == 1
    keelflow("report", later.out)
    assert "alternates from step to step" in (later.out / "report.html").read_text()


def test_a_speed_that_nothing_drives_is_reported(keelflow):
    sets = {"mesh.n": 16, "time.theta": 0.1, "time.dt": 0.1, "time.end": 3}
    run = keelflow.run("gresho", sets, ranks=2, code=None)
    assert "0.5" in warned(run, "time.theta") and "probably wrong" in warned(run, "top speed is")


@pytest.mark.parametrize("time", ["steady = true", "dt = 0.02\nend = 0.5"])
def test_a_nozzle_may_speed_a_flow_up(keelflow, time):
    case = f"""
        mesh.file = "{keelflow.mesh(NOZZLE)}"
        flow.viscosity = 0.02
        boundary = {{ in = {{ type = "velocity", value = [1, 0] }}, out.type = "pressure", rest.type = "wall" }}
        [time]
        {time}
    """
    summary = keelflow.run(case, ranks=2).summary
    assert summary["max_speed"] > 10 and summary["warnings"] == []


@pytest.mark.parametrize("time", [{}, {"time.steady": False, "time.dt": 20, "time.end": 1200}])
def test_a_stabilisation_that_outweighs_viscosity_is_reported(keelflow, time):
    run = keelflow.flow("couette", time | {"scheme.pressure_stabilization": "becker-hansbo"}, ranks=2)
    assert '"projected"' in warned(run, "stabilisation dissipates")


def test_short_waves_that_a_shear_feeds_are_reported(keelflow):
    case = """
        mesh = { cell = "quad", n = [8, 16], max = [4, 1], periodic = ["x"] }
        flow = { viscosity = 0.01, bulk_velocity = [10, 0], initial = ["60*y*(1 - y)", "0.01*random(1)"] }
        scheme.integration = "gauss"
        boundary.rest.type = "wall"
        time = { dt = 0.02, end = 40 }
    """
    coarse, fine = keelflow.run(case), keelflow.run(case, {"mesh.n": [64, 16]})
    assert coarse.summary["bulk_force"][0] > 1.3 and "refine" in warned(coarse, "waves of under four cells")
    assert fine.summary["bulk_force"][0] == pytest.approx(1.2, rel=0.01) and fine.summary["warnings"] == []


@pytest.mark.parametrize("scheme", [{"mesh.cell": "quad"}, {"scheme.name": "hybrid"}], ids=["afc", "hybrid"])
def test_steps_that_damp_internal_waves_are_reported(keelflow, scheme):
    long, short = keelflow.run(SEICHE, scheme, ranks=2), keelflow.run(SEICHE, scheme | {"time.dt": 0.1})
    kept = [run.history["energy"][run.history["time"] > 22].max() / 5e-7 for run in (long, short)]
    assert kept[0] < 0.9 and "time.dt" in warned(long, "internal waves")
    assert kept[1] > 0.93 and short.summary["warnings"] == []


def test_euler_steps_damp_internal_waves_but_a_late_start_does_not(keelflow):
    warned(keelflow.run(SEICHE, {"mesh.cell": "quad", "time.dt": 0.1, "time.theta": 1}), "internal waves")
    push = {"scalar.T.initial": "y", "flow.force": [0, "if(t > 3, 1e-3*cos(pi*x)*sin(pi*y), 0)"]}
    late = keelflow.run(SEICHE, push | {"mesh.cell": "quad", "time.dt": 0.2, "time.end": 10}).summary
    assert late["energy"]["final"] > 1e-8 and late["warnings"] == []


def test_an_outflow_that_serves_as_an_inlet_is_reported(keelflow):
    sets = {"boundary.xmin.type": "outflow", "boundary.xmin.value": [0.4, 0], "boundary.xmax.type": "outflow"}
    run = keelflow.flow("pressure-driven", sets | {"time.end": 10}, ranks=2)
    assert "boundary.xmin" in warned(run, '"pressure"')


@pytest.mark.parametrize("resolution", [{"mesh.refine": 3}, {"scheme.name": "hybrid", "scheme.order": 3}])
def test_a_turning_polygon_that_pumps_is_reported(keelflow, resolution):
    # Sommerfeld's torque on a journal of eccentricity 0.6.
    exact = -4 * math.pi / 0.01 * 1.72 / (2.36 * 0.8)
    sets = resolution | {"flow.viscosity": 1, "monitor": "{torques = {inner = [0, 0]}}"}
    polygon, circle = (
        keelflow.flow("couette", sets | {"mesh.file": keelflow.mesh(BEARING, "-order", order)}, ranks=2)
        for order in (1, 2)
    )
    assert polygon.summary["torques"]["inner"][2] / exact > 1.2 and "boundary.inner" in warned(polygon, "pump")
    assert circle.summary["torques"]["inner"][2] == pytest.approx(exact, rel=0.025) and not circle.summary["warnings"]


def test_a_fast_flow_that_a_pressure_drives_in_through_unstructured_cells_is_reported(keelflow):
    case = """
        constants.Re = 400
        flow.viscosity = "1/Re"
        time.steady = true
        monitor.flow_rates = ["xmax"]
        [boundary]
        xmin = { type = "pressure", value = "48/Re" }
        xmax = { type = "pressure", value = 0 }
        rest.type = "wall"
    """
    unstructured = {"mesh.file": keelflow.mesh(CHANNEL)}
    fast = keelflow.run(case, unstructured, ranks=2)
    assert fast.summary["flow_rates"]["xmax"] < 0.975 and "boundary.xmin" in warned(fast, "unstructured cells")
    for sets in (
        unstructured | {"constants.Re": 100},
        unstructured | {"scheme.name": "hybrid", "scheme.order": 1},
        {"mesh": '{cell = "triangle", n = [32, 16], max = [4, 1]}'},
    ):
        summary = keelflow.run(case, sets).summary
        assert summary["flow_rates"]["xmax"] == pytest.approx(1, abs=0.015) and not summary["warnings"]


def test_a_round_wall_that_truly_moves_the_fluid_is_quiet(keelflow):
    sets = {"flow.viscosity": 1, "boundary.inner.value": [1, 0], "mesh.file": keelflow.mesh("annulus", "-clscale", 3)}
    assert keelflow.flow("couette", sets).summary["warnings"] == []


def test_the_built_in_cases_are_quiet(keelflow):
    for line in keelflow("cases").stdout.splitlines():
        name = line.split()[0]
        coarser = {"mesh.n": 24} if name in ("kelvin-helmholtz", "discontinuous-vortex", "taylor-green-3d") else {}
        if name in ("channel", "vortex-street"):
            coarser = {"time.end": 0.08, "average.start": 0} | ({"mesh.n": 24} if name == "channel" else {})
        assert keelflow.run(name, coarser).summary["warnings"] == [], name


def test_adaptive_steps_see_a_force_that_turns(keelflow):
    case = """
        mesh = { n = 16, periodic = ["x", "y"] }
        flow = { viscosity = 0, force = ["cos(20*t)", "sin(20*t)"] }
        time = { cfl = 0.5, end = 3 }
        exact.velocity = ["sin(20*t)/20", "(1 - cos(20*t))/20"]
    """
    assert keelflow.run(case, ranks=2).summary["error"]["velocity"] < 0.002
