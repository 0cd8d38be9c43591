"""Cells for which a scheme has no element are split into simplices."""

import numpy as np
import pytest

# A pipe of radius 1 with three layers of prisms or hexes at its wall, around a core of prisms.
PIPE = """
Point(1) = {0, 0, 0};
For k In {0:3}
  Point(10 + k) = {0.7*Cos(k*Pi/2), 0.7*Sin(k*Pi/2), 0};
  Point(20 + k) = {Cos(k*Pi/2), Sin(k*Pi/2), 0};
  Line(30 + k) = {10 + k, 20 + k};
EndFor
For k In {0:3}
  Circle(10 + k) = {10 + k, 1, 10 + (k + 1) % 4};
  Circle(20 + k) = {20 + k, 1, 20 + (k + 1) % 4};
  Curve Loop(10 + k) = {30 + k, 20 + k, -(30 + (k + 1) % 4), -(10 + k)};
  Plane Surface(10 + k) = {10 + k};
EndFor
Curve Loop(1) = {10:13};
Plane Surface(1) = {1};
Transfinite Curve{10:13, 20:23} = 8;
Transfinite Curve{30:33} = 4 Using Progression 0.6;
Transfinite Surface{10:13};
Recombine Surface{10, 11};
Extrude{0, 0, 1}{Surface{1, 10:13}; Layers{3}; Recombine;}
"""
PIPE_FLOW = """
[mesh]
periodic = ["z"]
[flow]
viscosity = 1
force = [0, 0, 4]
[boundary.rest]
type = "wall"
[time]
steady = true
[monitor]
probes = { axis = [0, 0, 0.5] }
"""
# Tetrahedra meet a block of hexes, so Gmsh puts pyramids between them.
PYRAMIDS = """
Point(1) = {0, 0, 0};
edge[] = Extrude{0, 1, 0}{Point{1}; Layers{3};};
side[] = Extrude{0, 0, 1}{Curve{edge[1]}; Layers{3}; Recombine;};
hexes[] = Extrude{1, 0, 0}{Surface{side[1]}; Layers{2}; Recombine;};
tets[] = Extrude{1, 0, 0}{Surface{hexes[0]};};
Mesh.MeshSizeMax = 0.4;
Physical Volume("fluid") = {hexes[1], tets[1]};
Physical Surface("inlet") = {side[1]};
Physical Surface("outlet") = {tets[0]};
"""
QUADS = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Mesh.MeshSizeMax = 0.3;
Recombine Surface{1};
Physical Surface("fluid") = {1};
Physical Curve("inlet") = {4};
Physical Curve("outlet") = {2};
"""
STRAINED = """
[flow]
viscosity = 1
advection = false
[boundary.rest]
type = "velocity"
value = VELOCITY
[time]
steady = true
[exact]
velocity = VELOCITY
[monitor]
flow_rates = ["inlet", "outlet"]
"""


@pytest.mark.parametrize("sets", [{}, {"scheme.name": "hybrid"}], ids=["afc", "hybrid"])
def test_a_periodic_pipe_with_layers_gives_poiseuille_flow_on_any_ranks(keelflow, sets):
    sets = sets | {"mesh.file": keelflow.mesh(PIPE)}
    speeds = [keelflow.run(PIPE_FLOW, sets, ranks=r).summary["probes"]["axis"]["velocity"][2] for r in (1, 3)]
    assert speeds[0] == pytest.approx(1, rel=0.03) and speeds[1] == pytest.approx(speeds[0], rel=1e-6)


@pytest.mark.parametrize(
    ("geometry", "options", "scheme", "ranks"),
    [
        (PYRAMIDS, [], "afc", 1),
        (PYRAMIDS, ["-order", 2, "-format", "msh22", "-bin"], "afc", 3),
        (PYRAMIDS, [], "hybrid", 3),
        (QUADS, [], "hybrid", 2),
    ],
    ids=["pyramids", "second-order", "hybrid", "quads"],
)
def test_split_cells_conform_and_keep_their_groups(keelflow, geometry, options, scheme, ranks):
    velocity = '["1 + x", "-y"]' if geometry == QUADS else '["1 + x", "z - y", "y"]'
    sets = {"mesh.file": keelflow.mesh(geometry, *options), "scheme.name": scheme}
    run = keelflow.run(STRAINED.replace("VELOCITY", velocity), sets, ranks=ranks)
    assert run.summary["error"]["velocity"] < 1e-7 and "cells touch" not in run.stderr
    assert np.allclose([run.summary["flow_rates"][name] for name in ("inlet", "outlet")], [-1, 3])
