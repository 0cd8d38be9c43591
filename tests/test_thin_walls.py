"""Conditions on interior facets: thin walls, the facets that a case does not reach, and the files of earlier runs."""

import itertools
import json
import re
import shlex
import shutil

import numpy as np
import pytest
from conftest import ROOT, set_options

STORED = ROOT / "tests/stored/thin-wall"
BAFFLE = STORED / "baffle.toml"
DIMENSION = {"triangle": 2, "quad": 2, "tet": 3, "hex": 3}
SIMPLICES = [("hybrid", "triangle"), ("hybrid", "tet")]
EVERY_CELL = [("afc", cell) for cell in DIMENSION] + SIMPLICES
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def block(dim, is_simplex):
    """The cells of a unit block, each as the offsets of its corners."""
    if dim == 1:
        return [[(0,), (1,)]]
    if is_simplex:
        paths = itertools.permutations(range(dim))
        return [[tuple(int(k in path[:step]) for k in range(dim)) for step in range(dim + 1)] for path in paths]
    return [SQUARE] if dim == 2 else [[(*corner, z) for z in (0, 1) for corner in SQUARE]]


def write_grid(keelflow, cell, n, groups, size=(1, 1, 1)):
    """Writes a box of `n` blocks as a Gmsh file, and returns its path.

    `groups` maps each name to a list of rectangles. A rectangle has a grid index along its normal, and a pair of
    indices or None, for all, along each other axis. A 2D mesh ignores the third entries.
    """
    dim, is_simplex = DIMENSION[cell], cell in ("triangle", "tet")
    n = n[:dim] if isinstance(n, tuple) else (n,) * dim
    tags = {index: tag for tag, index in enumerate(np.ndindex(*(count + 1 for count in n)), 1)}
    types = {(1, 2): 1, (2, 3): 2, (2, 4): 3, (3, 4): 4, (3, 8): 5}
    elements = []

    def fill(group, spans):
        axes = [k for k, span in enumerate(spans) if not isinstance(span, int)]
        ranges = [range(*(span or (0, n[k]))) if k in axes else [span] for k, span in enumerate(spans)]
        for first, corners in itertools.product(itertools.product(*ranges), block(len(axes), is_simplex)):
            nodes = np.tile(first, (len(corners), 1))
            nodes[:, axes] += corners
            listed = " ".join(str(tags[tuple(node)]) for node in nodes)
            elements.append(f"{len(elements) + 1} {types[len(axes), len(corners)]} 2 {group} 1 {listed}")

    for number, rectangles in enumerate(groups.values(), 1):
        for rectangle in rectangles:
            fill(number, (*rectangle, None)[:dim])
    fill(99, [None] * dim)
    places = {tag: [index[k] * size[k] / n[k] if k < dim else 0 for k in range(3)] for index, tag in tags.items()}
    sections = {
        "PhysicalNames": [f'{dim - 1} {number} "{name}"' for number, name in enumerate(groups, 1)],
        "Nodes": [f"{tag} {x} {y} {z}" for tag, (x, y, z) in places.items()],
        "Elements": elements,
    }
    text = "".join(f"${key}\n{len(rows)}\n" + "\n".join(rows) + f"\n$End{key}\n" for key, rows in sections.items())
    path = keelflow.name("grid").with_suffix(".msh")
    path.write_text("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + text)
    return path


def vector(cell, *components):
    return [*components, 0, 0][: DIMENSION[cell]]


def case(mesh, scheme="afc", **types):
    """A steady flow, with the type of each boundary."""
    boundaries = "".join(f'boundary.{name}.type = "{kind}"\n' for name, kind in types.items())
    settings = "flow.viscosity = 0.1\ntime.steady = true\nsolver.rtol = 1e-12\n"
    return f"mesh.file = '{mesh}'\nscheme.name = '{scheme}'\n{settings}{boundaries}"


def warnings(result):
    """The warnings about the facets of the mesh."""
    return [line for line in result.stderr.splitlines() if re.match("warning: .*facet", line)]


def pressure(run, probe):
    return run.summary["probes"][probe]["pressure"]


def speed(run, probe):
    return np.linalg.norm(run.summary["probes"][probe]["velocity"])


@pytest.mark.parametrize(
    ("scheme", "cell", "ranks", "n", "tolerance"),
    [
        ("hybrid", "triangle", 1, (32, 4), 2e-3),
        ("hybrid", "tet", 2, (16, 4, 3), 2e-2),
        ("afc", "quad", 3, (64, 32), 2e-2),
    ],
)
def test_a_plate_halves_a_channel_and_takes_half_the_drag(keelflow, scheme, cell, ranks, n, tolerance):
    plate = ((n[0] // 4, 3 * n[0] // 4), n[1] // 2)
    groups = {"inlet": [(0, None)], "out": [(n[0], None)], "walls": [(None, 0), (None, n[1]), plate], "plate": [plate]}
    groups["sides"] = groups["walls"][:2]
    mesh = write_grid(keelflow, cell, n, groups, size=(8, 1, 1))
    probes = {"a": (3.5, 0.25), "b": (4.5, 0.25), "on": (4, 0.5)}
    sets = {f"monitor.probes.{name}": vector(cell, *x) for name, x in probes.items()}
    sets |= {"boundary.inlet.value": vector(cell, "6*y*(1-y)"), "monitor.forces": ["walls", "plate", "sides"]}
    sets |= {"mesh.periodic": ["z"] * (cell == "tet"), "flow.advection": False}
    run = keelflow.run(case(mesh, scheme, inlet="velocity", out="outflow", walls="wall"), sets, ranks=ranks)
    # Each half is a channel of width 1/2 at mean speed 1: the gradient is 12 nu / (1/2)^2, and the shear 6 nu / (1/2).
    assert pressure(run, "a") - pressure(run, "b") == pytest.approx(4.8, rel=tolerance)
    assert speed(run, "on") < (1e-12 if scheme == "afc" else 0.02) and not warnings(run)
    drag = {name: force[0] for name, force in run.summary["forces"].items()}
    assert drag["walls"] == pytest.approx(drag["plate"] + drag["sides"], rel=1e-8)
    # The tips add a little to the drag of the developed flow.
    assert 2 * 4 * 1.2 < drag["plate"] < 1.2 * 2 * 4 * 1.2


JUNCTIONS = {
    "single": ([(2, None)], [1, 2, 1, 2]),
    "tee": ([(2, None), ((2, 4), 2)], [1, 2, 1, 4]),
    "crossing": ([(2, None), (None, 2)], [1, 2, 3, 4]),
}


@pytest.mark.parametrize(("scheme", "cell"), EVERY_CELL)
@pytest.mark.parametrize(("junction", "ranks"), [("single", 1), ("tee", 2), ("crossing", 3)])
def test_walls_that_meet_hold_a_pressure_in_each_compartment(keelflow, scheme, cell, junction, ranks):
    walls, levels = JUNCTIONS[junction]
    ends = {"a": [(0, (0, 2))], "b": [(4, (0, 2))], "c": [(0, (2, 4))], "d": [(4, (2, 4))]}
    mesh = write_grid(keelflow, cell, (4, 4, 2), ends | {"dam": walls})
    sets = {"monitor.forces": ["dam"], "flow.advection": False, "time.steady": False, "time.dt": 1, "time.end": 1}
    for name, level, (x, y) in zip(ends, levels, [(0.49, 0.49), (0.51, 0.49), (0.49, 0.51), (0.51, 0.51)], strict=True):
        sets[f"boundary.{name}.value"] = vector(cell, level if x < 0.5 else -level)
        sets[f"monitor.probes.{name}"] = vector(cell, x, y, 0.4)
    text = case(mesh, scheme, dam="wall", rest="wall", **dict.fromkeys(ends, "traction"))
    run = keelflow.run(text, sets | {"time.theta": 1}, ranks=ranks)
    assert [pressure(run, name) for name in ends] == pytest.approx(levels, abs=1e-7)
    assert run.history["max_speed"][-1] < 1e-8 and not warnings(run)
    a, b, c, d = levels
    load = vector(cell, (a - b + c - d) / 2, (a + b - c - d) / 2)
    assert run.summary["forces"]["dam"] == pytest.approx(load, abs=1e-7)


@pytest.mark.parametrize(("scheme", "cell"), EVERY_CELL)
@pytest.mark.parametrize("kind", ["slip", "velocity"])
def test_a_plate_that_slips_or_moves_along_leaves_a_uniform_flow_alone(keelflow, scheme, cell, kind):
    # The plate runs through the periodic sides, and in 3D has free rims there.
    mesh = write_grid(keelflow, cell, 4, {"plate": [((0, 1), 2, (1, 3)), ((3, 4), 2, (1, 3))]})
    along = vector(cell, 1)
    sets = {"mesh.periodic": ["x"], "flow.initial": along, "exact.velocity": along}
    sets |= {"time.steady": False, "time.dt": 0.1, "time.end": 0.2}
    sets |= {"boundary.plate.value": along} if kind == "velocity" else {}
    run = keelflow.run(case(mesh, scheme, plate=kind, rest="slip"), sets, ranks=2)
    assert run.summary["error"]["velocity"] < 1e-8 and not warnings(run)


@pytest.mark.parametrize(("scheme", "cell"), SIMPLICES)
def test_a_wall_across_a_periodic_channel_stops_a_driven_flow(keelflow, scheme, cell):
    mesh = write_grid(keelflow, cell, 3, {"dam": [(1, None)]})
    sets = {"mesh.periodic": ["x", "y"], "flow.force": vector(cell, 2), "monitor.forces": ["dam"]}
    sets |= {"time.steady": False, "time.dt": 1, "time.end": 1, "time.theta": 1}
    run = keelflow.run(case(mesh, scheme, dam="slip", **({"rest": "slip"} if cell == "tet" else {})), sets, ranks=3)
    assert run.history["max_speed"][-1] < 1e-8
    assert run.summary["forces"]["dam"] == pytest.approx(vector(cell, 2), abs=1e-7)


def stream(keelflow, cell, n, plate, scheme="afc", sets=None, **options):
    """One step of a flow along x, around a plate."""
    mesh = write_grid(keelflow, cell, n, {"inlet": [(0, None)], "out": [(n, None)], "plate": plate})
    step = {"boundary.inlet.value": vector(cell, 1), "time.steady": False, "time.dt": 1, "time.end": 1}
    text = case(mesh, scheme, inlet="velocity", out="outflow", plate="wall", rest="slip")
    return keelflow.run(text, step | {"time.theta": 1, "monitor.forces": ["plate"]} | (sets or {}), **options)


def doubled_points(run):
    places, counts = np.unique(run.fields["points"].round(9), axis=0, return_counts=True)
    return places[counts > 1]


@pytest.mark.parametrize("cell", DIMENSION)
def test_refinement_parts_all_but_the_rim_on_any_number_of_ranks(keelflow, cell):
    one, three = (stream(keelflow, cell, 4, [(2, (1, 3), (1, 3))], sets={"mesh.refine": 1}, ranks=r) for r in (1, 3))
    doubled = doubled_points(one)
    assert np.all(doubled[:, 0] == 0.5) and np.all(abs(doubled[:, 1 : DIMENSION[cell]] - 0.5) < 0.25)
    # The two edges that cut off a corner of the tetrahedra's plate are split, which adds 3 points each.
    assert len(doubled) == {"triangle": 3, "quad": 3, "hex": 9, "tet": 17}[cell]
    for name, values in one.fields.items():
        np.testing.assert_allclose(three.fields[name], values, atol=1e-7, err_msg=name)


@pytest.mark.parametrize(("scheme", "cell"), [("afc", "triangle"), ("afc", "tet"), *SIMPLICES])
def test_a_wall_without_inner_nodes_gets_one_and_a_pressure_jump(keelflow, scheme, cell):
    sides = {"front": 1 / 3 - 1e-6, "back": 1 / 3 + 1e-6}
    sets = {f"monitor.probes.{name}": vector(cell, x, 0.5, 0.5) for name, x in sides.items()}
    run = stream(keelflow, cell, 3, [(1, (1, 2), (1, 2))], scheme, sets, ranks=2)
    assert pressure(run, "front") - pressure(run, "back") > 0.5 and run.summary["forces"]["plate"][0] > 0


def test_a_wall_of_one_triangle_gets_a_node_at_its_centre(keelflow):
    mesh = write_grid(keelflow, "tet", 3, {"plate": [(1, (1, 2), (1, 2))]})
    mesh.write_text(mesh.read_text().replace("\n2 2 2 1 1 ", "\n2 2 2 0 1 "))
    sets = {"time.steady": False, "time.dt": 1, "time.end": 1, "flow.force": ["y", 0, 0]}
    run = keelflow.run(case(mesh, plate="wall", rest="wall"), sets)
    np.testing.assert_allclose(doubled_points(run), [[1 / 3, 5 / 9, 4 / 9]], atol=1e-6)
    assert run.summary["cells"] == 6 * 27 + 4


@pytest.mark.parametrize("cell", ["quad", "hex"])
def test_a_wall_that_is_one_quad_wide_is_refused(keelflow, cell):
    error = stream(keelflow, cell, 4, [(2, (1, 2), None)], ranks=2, code=2).error
    assert "only one cell wide" in error and "mesh.file" in error


def test_a_compartment_without_an_open_boundary_is_refused(keelflow):
    mesh = write_grid(keelflow, "triangle", 4, {"out": [(0, None)], "dam": [(2, None)]})
    error = keelflow.run(case(mesh, out="outflow", dam="wall", rest="wall"), ranks=3, code=2).error
    assert "boundary.dam" in error and "2 disconnected pieces" in error


def test_the_vorticity_scheme_takes_a_fin_and_refuses_an_island(keelflow):
    def run(plate, **options):
        mesh = write_grid(keelflow, "triangle", 16, {"plate": [plate]})
        # The streamfunction sin(2 pi x) sin(pi y) is a steady Euler flow, and vanishes on x = 1/2.
        velocity = ["sin(2*pi*x)*cos(pi*y)", "-2*cos(2*pi*x)*sin(pi*y)"]
        sets = {"flow.viscosity": 0, "flow.initial": velocity, "exact.velocity": velocity, "scheme.order": 2}
        sets |= {"time.steady": False, "time.dt": 0.02, "time.end": 0.1}
        return keelflow.run(case(mesh, "vorticity", plate="slip", rest="slip"), sets, ranks=2, **options)

    assert run((8, (0, 8))).summary["error"]["velocity"] < 0.03
    assert "hole" in run((8, (4, 12)), code=2).error


def test_unnamed_interior_groups_and_rest_cut_nothing(keelflow):
    sets = {"time.steady": False, "time.dt": 1, "time.end": 1, "flow.force": ["y", 0]}
    meshes = [write_grid(keelflow, "quad", 4, {"plate": plate}) for plate in ([], [(2, (1, 3))])]
    plain, tagged = (keelflow.run(case(mesh, rest="wall"), sets) for mesh in meshes)
    assert np.array_equal(plain.fields["velocity"], tagged.fields["velocity"]) and not warnings(tagged)


@pytest.mark.parametrize("kind", ["outflow", "traction"])
def test_an_open_condition_on_interior_facets_is_refused(keelflow, kind):
    mesh = write_grid(keelflow, "quad", 4, {"out": [(4, None), (2, (1, 3))]})
    error = keelflow.run(case(mesh, out=kind, rest="wall"), ranks=2, code=2).error
    assert re.search(r"case-\d+.toml:\d+: boundary.out.*2 interior facet", error)


def test_named_facets_that_are_left_out_are_reported(keelflow):
    groups = {"walls": [(None, 0), (None, 4), (0, None)], "gauge": [(None, 0), (2, (1, 3))], "inner": [(1, (1, 3))]}
    mesh = write_grid(keelflow, "quad", 4, groups | {"lost": [(None, 4), (3, (1, 2))]})
    # The last facet becomes a diagonal.
    mesh.write_text(mesh.read_text().replace(" 4 1 17 18\n", " 4 1 17 23\n"))
    text, sets = case(mesh, walls="wall", lost="wall"), {"mesh.periodic": ["x"]}
    periodic, stray, interior = warnings(keelflow.check(text, sets | {"monitor.forces": ["walls", "gauge"]}, ranks=2))
    assert "boundary.walls" in periodic and "4 facet(s) on periodic sides" in periodic
    assert "boundary.lost" in stray and "1 facet(s) that belong to no cell" in stray
    assert "monitor.forces" in interior and "`gauge`: its 2 interior facet(s)" in interior
    assert "only 2 interior facet(s)" in keelflow.check(text, sets | {"monitor.forces": ["inner"]}, code=2).error
    described = json.loads(keelflow("mesh", mesh, "--json").stdout)["groups"]
    assert [(g["interior_facets"], g["stray_facets"]) for g in described] == [(0, 0), (2, 0), (2, 0), (0, 1)]
    assert '"gauge": 4 facets, length 1; 2 interior facets\n' in keelflow("mesh", mesh).stdout


def is_cut(run):
    return speed(run, "plate") < 0.5


def copy(keelflow, name):
    source = STORED / name
    return (shutil.copytree if source.is_dir() else shutil.copy)(source, keelflow.folder / source.name)


@pytest.mark.parametrize("mesh", ["baffle.msh", "uncut/baffle-2.h5"])
def test_a_checkpoint_of_the_uncut_mesh_resumes_on_it_again_and_again(keelflow, mesh):
    out = copy(keelflow, "uncut")
    for step, ranks in ((3, 3), (4, 1)):
        sets = {"mesh.file": STORED / mesh, "time.end": (step + 1) / 10}
        run = keelflow.run(BAFFLE, sets, out=out, ranks=ranks, args=["--resume"])
        assert f"resuming from step {step}" in run.stdout and not is_cut(run)
        assert sum("fluid passes through" in warning for warning in warnings(run)) == 1


def test_a_checkpoint_resumes_with_a_condition_that_a_new_run_may_not_have(keelflow):
    run = keelflow.run(BAFFLE, {"boundary.walls.type": "outflow"}, out=copy(keelflow, "uncut"), args=["--resume"])
    assert "they take no condition" in run.stderr


def test_a_study_resumes_its_old_runs_uncut_and_cuts_its_new_ones(keelflow):
    out = keelflow.folder / "study"
    old = shutil.copytree(STORED / "uncut", out / "flow.viscosity=0.1")
    sets = set_options({"mesh.file": STORED / "baffle.msh", "time.end": 0.4})
    words = ["study", STORED / "uncut/case.toml", *sets, "--vary", "flow.viscosity=0.1,0.2", "--out", out, "--resume"]
    assert "fluid passes through" in keelflow(*words, ranks=2).stderr
    summaries = [json.loads((folder / "summary.json").read_text()) for folder in (old, out / "flow.viscosity=0.2")]
    assert [summary["probes"]["plate"]["velocity"][0] < 0.5 for summary in summaries] == [False, True]


@pytest.mark.parametrize("mesh", ["baffle.msh", "cut/baffle-2.h5"])
def test_a_stored_checkpoint_and_partition_with_a_thin_wall_still_resume(keelflow, mesh):
    sets = {"mesh.file": STORED / mesh, "time.end": 0.5}
    run = keelflow.run(STORED / "cut/case.toml", sets, out=copy(keelflow, "cut"), ranks=3, args=["--resume"])
    assert "resuming from step 3" in run.stdout and is_cut(run) and "fluid passes" not in run.stderr
    straight = keelflow.run(STORED / "cut/case.toml", sets)
    np.testing.assert_allclose(run.fields["velocity"][-1], straight.fields["velocity"][-1], atol=1e-7)


def test_a_checkpoint_of_neither_mesh_is_refused(keelflow):
    run = keelflow.run(BAFFLE, {"mesh.refine": 1}, out=copy(keelflow, "uncut"), ranks=2, args=["--resume"], code=2)
    assert "another mesh" in run.error and not warnings(run)


def remake(keelflow, error):
    """Runs the command that an error gives."""
    keelflow(*shlex.split(re.search("`keelflow (partition .*?)`", error)[1]), ranks=1)


def test_an_old_partition_is_refused_with_the_command_that_remakes_it(keelflow):
    sets = {"mesh.file": copy(keelflow, "uncut/baffle-2.h5")}
    error = keelflow.run(BAFFLE, sets, ranks=2, code=2).error
    assert "boundary.walls" in error and "lacks the thin wall" in error
    remake(keelflow, error)
    run = keelflow.run(BAFFLE, sets, ranks=2)
    assert is_cut(run) and not warnings(run)


def test_an_old_partition_without_its_gmsh_file_is_judged_by_itself(keelflow):
    old = STORED / "uncut/baffle-2.h5"
    error = keelflow.check(case(old, plate="wall", rest="wall"), ranks=2, code=2).error
    assert "no facets of `plate`" in error and "keelflow partition" in error
    (warning,) = warnings(keelflow.check(case(old, walls="wall", rest="wall"), ranks=3))
    assert "inside the fluid" in warning and "keelflow partition" in warning
    assert not warnings(keelflow.check(case(old, rest="wall")))
    assert not warnings(keelflow.check(case(STORED.parent / "channel-3.h5", walls="wall", rest="wall"), ranks=2))


def test_a_partition_for_other_conditions_is_refused(keelflow):
    mesh = write_grid(keelflow, "hex", 4, {"plate": [(2, (1, 3), (1, 3))]})
    keelflow("partition", keelflow.case(case(mesh, rest="wall")), "--ranks", 3, "--out", "parts.h5", ranks=2)
    with_plate, without = case("parts.h5", plate="slip", rest="wall"), case("parts.h5", rest="wall")
    assert not warnings(keelflow.check(without))
    remake(keelflow, keelflow.check(with_plate, ranks=3, code=2).error)
    assert not warnings(keelflow.check(with_plate, ranks=2))
    assert "is cut along `plate`" in keelflow.check(without, ranks=3, code=2).error
