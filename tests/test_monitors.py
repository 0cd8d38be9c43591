"""Torques, surfaces, lines, radial profiles, integrals and derived columns, against exact solutions."""

import h5py
import numpy as np
import pytest
from test_averages import CHANNEL, HYBRID, table

# Circular Couette flow between the radii 1 and 2, whose inner wall turns at the rate 1.
COUETTE = """
constants = { r = "hypot(x, y)", spin = "(4/r^2 - 1)/3" }
flow.viscosity = 0.5
boundary.inner = { type = "velocity", value = ["-y", "x"] }
boundary.outer.type = "wall"
time.steady = true
exact.velocity = ["-y*spin", "x*spin"]
[monitor]
forces = ["inner"]
torques = { inner = [0, 0], outer = [0, 0] }
surfaces = ["inner"]
radial.gap = { center = [0, 0], radius = 1.8, points = 10 }
integrals.moment = "x*v - y*u"
derived.gauge = "-torque.inner.z/(4*pi*nu)"
"""
ANNULUS = """
SetFactory("OpenCASCADE"); Circle(1) = {0, 0, 0, 1}; Circle(2) = {0, 0, 0, 2};
Curve Loop(1) = {2}; Curve Loop(2) = {1}; Plane Surface(1) = {1, 2}; Mesh.MeshSizeMin = H; Mesh.MeshSizeMax = H;
Physical Curve("inner") = {1}; Physical Curve("outer") = {2}; Physical Surface("fluid") = {1};
"""


def last(path):
    rows = table(path)
    return rows[rows["time"] == rows["time"][-1]]


def total_force(rows):
    return [(rows["area"] * (rows["pressure"] * rows[f"normal.{k}"] + rows[f"shear.{k}"])).sum() for k in "xyz"]


@pytest.mark.parametrize("scheme", [{}, HYBRID])
def test_couettes_torque_and_shear_are_those_of_the_true_stress(keelflow, scheme):
    errors = []
    for h, ranks in (0.2, 1), (0.1, 3):
        run = keelflow.run(COUETTE, scheme | {"mesh.file": keelflow.mesh(ANNULUS, "-setnumber", "H", h)}, ranks=ranks)
        errors.append(abs(run.summary["derived"]["gauge"] / (4 / 3) - 1))
    assert errors[1] < 0.01 and errors[0] / errors[1] > 3.3
    torques = run.summary["torques"]
    assert torques["outer"] == pytest.approx([0, 0, 8 * np.pi / 3], rel=0.01)
    wall = last(run.out / "surfaces/inner.csv")
    shear = wall["x"] * wall["shear.y"] - wall["y"] * wall["shear.x"]
    assert shear.mean() == pytest.approx(-4 / 3, rel=0.01) and shear == pytest.approx(-4 / 3, rel=0.05)
    assert total_force(wall)[:2] == pytest.approx(run.summary["forces"]["inner"], abs=1e-12)
    assert np.hypot(np.diff(wall["x"]), np.diff(wall["y"])).max() < 0.11
    gap, exact = last(run.out / "radial/gap.csv"), last(run.out / "radial/exact/gap.csv")
    assert gap["r"] == pytest.approx([1, 1.2, 1.4, 1.6, 1.8])
    assert exact["swirl"] == pytest.approx((4 / gap["r"] - gap["r"]) / 3)
    assert gap["swirl"] == pytest.approx(exact["swirl"], abs=0.005)
    assert run.summary["integrals"]["moment"] == pytest.approx(1.5 * np.pi, rel=0.01)


PIPE = """
flow = { viscosity = 1e-6, advection = false }
boundary.in = { type = "pressure", value = 101.0001 }
boundary.out = { type = "pressure", value = 101 }
boundary.wall.type = "wall"
time.steady = true
monitor = { flow_rates = ["out"], forces = ["wall"], surfaces = ["wall"] }
"""
TUBE = """
SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 0.002}; Mesh.MeshSizeMin = H; Mesh.MeshSizeMax = H;
Extrude {0, 0, 0.004} { Surface{1}; Layers{2}; }
Physical Surface("in") = {1}; Physical Surface("wall") = {2}; Physical Surface("out") = {3}; Physical Volume(1) = {1};
"""


@pytest.mark.parametrize(("scheme", "sizes"), [({}, (4e-4, 2e-4)), (HYBRID, (6e-4, 3e-4))])
def test_a_pipes_flow_rate_and_wall_shear(keelflow, scheme, sizes):
    errors = []
    for h, ranks in zip(sizes, (3, 1), strict=True):
        run = keelflow.run(PIPE, scheme | {"mesh.file": keelflow.mesh(TUBE, "-setnumber", "H", h)}, ranks=ranks)
        wall = last(run.out / "surfaces/wall.csv")
        assert total_force(wall) == pytest.approx(run.summary["forces"]["wall"], abs=1e-15)
        rate, shear = run.summary["flow_rates"]["out"], np.average(wall["shear.z"], weights=wall["area"])
        errors.append(np.abs([rate / (np.pi * 0.002**4 * 0.025 / 8e-6) - 1, shear / (0.025 * 0.001) - 1]))
    assert (errors[1] < 0.01).all() and (errors[0] / errors[1] > 3.3).all(), errors
    with h5py.File(run.out / "surfaces/wall.vtkhdf") as file:
        assert (file["VTKHDF/PointData/shear"][:, 2] == wall["shear.z"]).all() and set(file["VTKHDF/Types"]) == {5}


@pytest.mark.parametrize("sets", [{"mesh.cell": "hex"}, {"mesh.cell": "tet"}, {"mesh.cell": "tet"} | HYBRID])
def test_a_rigid_rotation_has_no_shear_on_any_side(keelflow, sets):
    case = """
        mesh.n = 2
        flow = { viscosity = 1, advection = false }
        boundary.rest = { type = "velocity", value = ["2*z - 3*y", "3*x - z", "y - 2*x"] }
        time.steady = true
        monitor = { surfaces = ["rest"], torques.rest = [0.3, 0, 1] }
    """
    run = keelflow.run(case, sets, ranks=2)
    wall = last(run.out / "surfaces/rest.csv")
    assert max(np.abs(wall[name]).max() for name in ("pressure", "shear.x", "shear.y", "shear.z")) < 1e-6
    assert run.summary["torques"]["rest"] == pytest.approx([0, 0, 0], abs=1e-6)


@pytest.mark.parametrize("scheme", [{}, HYBRID | {"mesh.n": [3, 4]}])
def test_a_resumed_run_writes_the_files_of_a_straight_one(keelflow, scheme):
    sets = scheme | {
        "flow.force": [1, 0],
        "output.every": 0.2,
        "exact.velocity": ["(1 - y^2)/2", 0],
        "monitor.surfaces": ["ymin"],
        "monitor.torques.ymin": [0, 0],
        "monitor.derived": '{ a = "2*torque.ymin.z", b = "derived.a/`energy`" }',
        "monitor.lines": '{ "../across" = { from = [0.1, -1], to = [0.1, 1], points = 5 } }',
        "monitor.radial.c": "{ center = [0.25, 0], radius = 0.2, points = 3 }",
    }
    straight = keelflow.run(CHANNEL, sets)
    for end, ranks in (0.3, 2), (0.5, 3), (0.5, 1):
        resumed = keelflow.run(CHANNEL, sets | {"time.end": end}, out="parts", ranks=ranks, args=["--resume"])
    for key in "torques", "derived":
        assert list(resumed.summary[key]) == list(straight.summary[key])
        assert np.allclose(list(resumed.summary[key].values()), list(straight.summary[key].values()), rtol=1e-6)
    for name in "lines/%2E.%2Facross.csv", "surfaces/ymin.csv", "radial/c.csv", "errors.csv":
        ours, theirs = table(resumed.out / name), table(straight.out / name)
        assert sorted(set(ours["time"])) == pytest.approx([0, 0.2, 0.3, 0.4, 0.5])
        assert np.allclose(ours[ours["time"] != 0.3].tolist(), theirs.tolist(), atol=1e-7, equal_nan=True)
    (resumed.out / "lines/mine.csv").write_text("time,q\n")
    keelflow.run(CHANNEL, out="parts", args=["--force"])
    assert {path.name for path in resumed.out.rglob("*.csv")} == {"history.csv", "mine.csv"}


def test_a_line_samples_the_solution(keelflow):
    sets = {"flow.force": [2, 3], "time.steady": True, "monitor.lines.a": "{ from = [0, 1], to = [0.5, -0.2] }"}
    run = keelflow.run(CHANNEL, sets | HYBRID, ranks=3)
    line = last(run.out / "lines/a.csv")
    assert line["s"] == pytest.approx(np.linspace(0, 1.3, 101)) and "t = 0" not in run.stdout
    assert line["u"] == pytest.approx(1 - line["y"] ** 2, abs=1e-8)
    assert line["pressure"] == pytest.approx(3 * line["y"], abs=1e-6)


def test_the_solutions_names_hide_constants_only_in_integrals(keelflow):
    sets = {"constants.u": 3, "flow.initial": ["u*(1 - y^2)", 0], "monitor.integrals.e": "u^2/2", "time.end": 0}
    run = keelflow.run(CHANNEL, sets | HYBRID)
    assert run.summary["integrals"]["e"] == pytest.approx(2.4) == run.history["integral.e"][0]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("lines.a", "{ from = [0.1, 0], to = [0.1, 1.5] }", "lines.a: the line leaves the mesh at [0.1, 1.005]"),
        ("radial.a", "{ center = [0.25, 0], radius = 0.3 }", "the circle of radius 0.3 leaves the mesh"),
        ("derived.a", "2*force.ymin.x", "unknown column `force.ymin.x`: `ymin` is not in monitor.forces"),
        ("derived.a", "2*enrgy", "unknown column `enrgy` (did you mean `energy`?)"),
        ("torques.rotor", "[0, 0]", "rotor"),
    ],
)
def test_a_bad_monitor_is_refused_before_any_file_is_written(keelflow, key, value, message):
    run = keelflow.run(CHANNEL, {f"monitor.{key}": value}, ranks=2, code=2)
    assert message in run.error and not run.out.exists()
