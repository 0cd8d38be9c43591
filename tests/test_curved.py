"""Curved cells, from Gmsh meshes of higher order."""

import csv
import json
import shutil

import numpy as np
import pytest
from conftest import ROOT, set_options

STORED = ROOT / "tests/stored/second-order"
# Rings of cells, so that halving them halves every cell.
RINGS = """
DefineConstant[n = 2];
Point(1) = {0, 0, 0};
For k In {0:3}
  Point(10 + k) = {0.5*Cos(k*Pi/2), 0.5*Sin(k*Pi/2), 0};
  Point(20 + k) = {Cos(k*Pi/2), Sin(k*Pi/2), 0};
  Line(30 + k) = {10 + k, 20 + k};
EndFor
For k In {0:3}
  Circle(10 + k) = {10 + k, 1, 10 + (k + 1) % 4};
  Circle(20 + k) = {20 + k, 1, 20 + (k + 1) % 4};
  Curve Loop(10 + k) = {30 + k, 20 + k, -(30 + (k + 1) % 4), -(10 + k)};
  Plane Surface(10 + k) = {10 + k};
EndFor
Transfinite Curve{10:13, 20:23} = 2*n + 1;
Transfinite Curve{30:33} = n + 1;
Transfinite Surface{10:13};
Physical Curve("inner") = {10:13};
Physical Surface("fluid") = {10:13};
"""
COUETTE = """
constants.turn = "(1/(x^2 + y^2) - 1)/3"
scheme.name = "hybrid"
flow.viscosity = 1
boundary.inner = { type = "velocity", value = ["-y", "x"] }
boundary.rest.type = "wall"
time.steady = true
solver.rtol = 1e-12
exact.velocity = ["-y*turn", "x*turn"]
monitor = { torques = { inner = [0, 0] }, probes = { gap = [0.983, 0.17] } }
"""
BALL = 'SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.9;'
# Shells of a ball that turn at their own rates.
SHELLS = """
constants.turn = "cos(pi/2*(x^2 + y^2 + z^2))"
constants.r2 = "x^2 + y^2 + z^2"
constants.push = "5*pi*sin(pi/2*r2) + pi^2*r2*turn"
scheme = { name = "hybrid", order = 2 }
flow = { viscosity = 1, advection = false, force = ["-y*push", "x*push", 0] }
boundary.rest.type = "wall"
time.steady = true
exact.velocity = ["-y*turn", "x*turn", 0]
"""


def rings(keelflow, order, n):
    return keelflow.mesh(RINGS, "-order", order, "-setnumber", "n", n)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_couette_flow_converges_at_the_full_order(keelflow, order):
    coarse, fine = (
        keelflow.run(COUETTE, {"mesh.file": rings(keelflow, order, n), "scheme.order": order}, ranks=ranks).summary
        for n, ranks in ((4, 1), (8, 3))
    )
    assert np.log2(coarse["error"]["velocity"] / fine["error"]["velocity"]) > order + 0.7
    assert fine["torques"]["inner"][2] == pytest.approx(-4 * np.pi / 3, rel=1e-4)


def test_flow_in_a_ball_converges_at_third_order(keelflow):
    sets = {"mesh.file": keelflow.mesh(BALL, "-order", 4)}
    errors = [keelflow.run(SHELLS, sets | {"mesh.refine": k}).summary["error"]["velocity"] for k in (0, 1)]
    assert np.log2(errors[0] / errors[1]) > 2.7


def test_inviscid_flow_between_curved_slip_walls_keeps_mass_momentum_and_energy(keelflow):
    case = """
    scheme = { name = "hybrid", order = 3 }
    flow = { viscosity = 0, initial = ["-y + 0.3*random(1)", "x + 0.3*random(2)"] }
    boundary = { inner.type = "slip", rest.type = "slip" }
    solver.rtol = 1e-12
    time = { dt = 0.2, end = 4 }
    """
    run = keelflow.run(case, {"mesh.file": rings(keelflow, 3, 2)}, ranks=3)
    assert run.summary["energy"]["largest_rise"] < 1e-10
    assert run.summary["energy"]["final"] > 0.9 * np.pi / 4 * (1 - 0.5**4), "the rigid rotation stays"
    assert max(np.abs(run.history[f"conservation.cell_{what}"][1:]).max() for what in ("mass", "momentum")) < 1e-9


def test_the_mesh_command_gives_both_volumes(keelflow):
    told = json.loads(keelflow("mesh", rings(keelflow, 4, 2), "--json").stdout)
    assert told["curved_volume"] == pytest.approx(0.75 * np.pi, rel=1e-7)
    assert told["volume"] == pytest.approx(0.75 * 8 * np.sin(np.pi / 8))
    assert told["order"] == 4 and told["curved_cells"] == 32


@pytest.mark.parametrize("scheme, order", [("afc", 2), ("hybrid", 3)])
def test_refinement_follows_the_curve(keelflow, scheme, order):
    sets = {"mesh.file": rings(keelflow, 4, 2), "scheme.name": scheme}
    coarse, fine = (keelflow.run(COUETTE, sets | {"mesh.refine": k}, ranks=2) for k in (1, 2))
    assert np.log2(coarse.summary["error"]["velocity"] / fine.summary["error"]["velocity"]) > order - 0.3
    radii = np.hypot(*fine.fields["points"][:, :2].T)
    assert radii.min() == pytest.approx(0.5, abs=1e-5)


def test_partition_files_and_resumes_keep_the_curves(keelflow):
    mesh = rings(keelflow, 3, 2)
    sets = {"mesh.file": mesh, "scheme.order": 3, "time": "{ dt = 0.02, end = 0.1 }"}
    straight = keelflow.run(COUETTE, sets).summary
    keelflow("partition", keelflow.case(COUETTE), *set_options(sets), "--ranks", 3, "--out", "rings.h5")
    parted = keelflow.run(COUETTE, sets | {"mesh.file": keelflow.folder / "rings.h5"}, ranks=3).summary
    keelflow.run(COUETTE, sets | {"time.end": 0.06}, ranks=3, out="parts")
    resumed = keelflow.run(COUETTE, sets, ranks=2, out="parts", args=["--resume"]).summary
    for other in (parted, resumed):
        assert other["error"]["velocity"] == pytest.approx(straight["error"]["velocity"], rel=1e-7)
        assert other["probes"]["gap"]["velocity"] == pytest.approx(straight["probes"]["gap"]["velocity"], rel=1e-7)


def test_a_tangled_mesh_is_read_by_its_corners(keelflow):
    # The inner arcs bulge through cells that are thinner than their sagitta.
    mesh = keelflow.mesh(RINGS.replace("{30:33} = n + 1", "{30:33} = 9 Using Progression 2"), "-order", 2)
    sets = {"mesh.file": mesh, "monitor": "{}"}
    run = keelflow.run(COUETTE, sets, ranks=2)
    assert any("tangled" in warning for warning in run.summary["warnings"])
    by_corners = keelflow.run(COUETTE, sets | {"mesh.curved": False})
    assert run.summary["energy"]["final"] == pytest.approx(by_corners.summary["energy"]["final"])
    assert "tangled" in keelflow.run(COUETTE, sets | {"mesh.curved": True}, ranks=2, code=2).error


@pytest.mark.parametrize("scheme, energy", [("afc", 0.061201308968), ("hybrid", 0.048562644683)])
def test_a_released_run_resumes_on_its_straight_cells(keelflow, scheme, energy):
    """The energies are those that the release itself went on to."""
    shutil.copytree(STORED / scheme, keelflow.folder / "old")
    run = keelflow.run(STORED / "rings.toml", {"scheme.name": scheme}, ranks=2, out="old", args=["--resume"])
    assert "resuming from step 2" in run.stdout and "whose cells are straight" in run.stderr
    assert run.summary["energy"]["final"] == pytest.approx(energy, rel=1e-9)


def test_a_stored_partition_file_has_its_curves(keelflow):
    stored = {"mesh.file": STORED / "rings-2.h5", "mesh.refine": 0}
    runs = [keelflow.run(STORED / "rings.toml", {"scheme.name": "hybrid"} | sets, ranks=2) for sets in ({}, stored)]
    assert runs[1].summary["energy"]["final"] == pytest.approx(runs[0].summary["energy"]["final"], rel=1e-9)


def test_a_periodic_mesh_that_gmsh_has_refined_stays_periodic(keelflow):
    text = (ROOT / "tests/meshes/torus.geo").read_text() + '\nMesh 2; RefineMesh; Save "refined.msh";\n'
    (keelflow.folder / "refined.geo").write_text(text)
    keelflow("refined.geo", "-", program=["gmsh"])
    told = json.loads(keelflow("mesh", "refined.msh", "--json").stdout)
    assert told["boundary_facets"] == 0 and told["cells"] == 2 * told["vertices"]


def test_the_wall_pressure_on_a_coarse_3d_mesh(keelflow):
    """The difference between the cylinder's front and back, by Braack and Richter (2006)."""
    mesh = keelflow.mesh("cylinder-3d", "-setnumber", "far", 0.11, "-setnumber", "near", 0.028)
    run = keelflow.flow("cylinder-3d", {"mesh.file": mesh, "scheme.name": "hybrid"})
    front, back = (probe["pressure"] for probe in run.summary["probes"].values())
    assert abs(front - back) == pytest.approx(0.1710, rel=0.05)


@pytest.mark.parametrize("cells", ["", "Recombine Surface{1};"], ids=["tets", "hexes"])
def test_poiseuille_flow_in_a_pipe_of_order_4(keelflow, cells):
    layers = "Layers{2}; Recombine;" if cells else ""
    geometry = f"""
    Point(1) = {{0, 0, 0}}; Mesh.MeshSizeMax = 0.7; Mesh.MeshSizeMin = 0.7;
    For k In {{0:3}}
      Point(2 + k) = {{Cos(k*Pi/2), Sin(k*Pi/2), 0}};
    EndFor
    For k In {{0:3}}
      Circle(1 + k) = {{2 + k, 1, 2 + (k + 1) % 4}};
    EndFor
    Curve Loop(1) = {{1:4}}; Plane Surface(1) = {{1}}; {cells}
    parts[] = Extrude{{0, 0, 1}}{{Surface{{1}}; {layers}}};
    Physical Surface("in") = {{1}}; Physical Surface("out") = {{parts[0]}}; Physical Volume("fluid") = {{parts[1]}};
    """
    case = """
    scheme = { name = "hybrid", order = 3 }
    flow = { viscosity = 1, advection = false }
    boundary = { in = { type = "pressure", value = 4 }, out.type = "pressure", rest.type = "wall" }
    time.steady = true
    monitor.flow_rates = ["out"]
    exact.pressure = "4*(1 - z)"
    """
    summary = keelflow.run(case, {"mesh.file": keelflow.mesh(geometry, "-order", 4), "mesh.curved": True}).summary
    assert summary["flow_rates"]["out"] == pytest.approx(np.pi / 2, rel=1e-3) and summary["error"]["pressure"] < 0.02


def test_a_study_compares_runs_on_their_curved_cells(keelflow):
    case = keelflow.case(COUETTE.replace('exact.velocity = ["-y*turn", "x*turn"]', ""))
    sets = set_options({"mesh.file": rings(keelflow, 4, 2), "scheme.order": 3})
    keelflow("study", case, *sets, "--vary", "mesh.refine=0,1,2", "--out", "study")
    with open(keelflow.folder / "study/study.csv") as file:
        assert float(list(csv.DictReader(file))[1]["order.velocity"]) > 3.3


def test_the_steady_cylinder_on_under_a_thousand_cells(keelflow):
    sets = {"mesh.file": keelflow.mesh("cylinder-graded", "-order", 4), "scheme.name": "hybrid", "scheme.order": 4}
    summary = keelflow.run("cylinder", sets, ranks=2).summary
    drag, lift = (500 * force for force in summary["forces"]["cylinder"])
    assert summary["cells"] < 1000
    assert drag == pytest.approx(5.57953523384, rel=1e-4) and lift == pytest.approx(0.010618948146, rel=5e-3)


def test_cells_that_msh_2_lists_twice_keep_their_curves(keelflow):
    ball = BALL + 'Mesh.MeshSizeMax = 0.7; Mesh.MeshSizeMin = 0.7; Physical Volume("a") = {1};'
    ball += 'Physical Volume("b") = {1};'
    meshes = [keelflow.mesh(ball, "-order", 3, "-format", form) for form in ("msh22", "msh41")]
    old, new = (json.loads(keelflow("mesh", mesh, "--json").stdout)["curved_volume"] for mesh in meshes)
    assert old == pytest.approx(new, rel=1e-10)


def test_a_narrow_thin_wall_in_curved_cells_is_refused(keelflow):
    disc = """Point(1) = {0, 0, 0, 0.6}; Point(2) = {1, 0, 0, 0.6}; Point(3) = {-1, 0, 0, 0.6};
    Circle(1) = {2, 1, 3}; Circle(2) = {3, 1, 2}; Curve Loop(1) = {1, 2}; Plane Surface(1) = {1};
    Point(4) = {-0.3, 0, 0}; Point(5) = {0.3, 0, 0}; Point(6) = {0, -0.5, 0}; Circle(3) = {4, 6, 5};
    Point(7) = {0, -0.4, 0}; Point(8) = {-0.2, -0.22, 0}; Spline(4) = {4, 8, 7};
    Transfinite Curve{3, 4} = 2; Curve{3, 4} In Surface{1};
    Physical Curve("plate") = {3}; Physical Curve("rim") = {1, 2}; Physical Surface("fluid") = {1};"""
    case = """
    flow.viscosity = 1
    scheme.name = "hybrid"
    boundary = { rim.type = "wall", plate.type = "wall" }
    time = { dt = 0.1, end = 0.1 }
    """
    run = keelflow.run(case, {"mesh.file": keelflow.mesh(disc, "-order", 2)}, ranks=2, code=2)
    assert "beside a curved cell" in run.error
