"""Gmsh files in all their forms, through `keelflow mesh` and in runs. tests/meshes/make makes the files."""

import json
from pathlib import Path

import pytest

MESHES = Path(__file__).parent / "meshes"
CHANNELS = [f"channel-{version}{form}" for version in (22, 41) for form in ("", "-binary", "-partitioned")]
TORI = [f"torus-{version}{form}" for version in (22, 41) for form in ("", "-binary")]


def describe(keelflow, path):
    return json.loads(keelflow("mesh", path, "--json").stdout)


@pytest.mark.parametrize("name", CHANNELS)
def test_every_format_gives_the_same_channel(keelflow, name):
    mesh = describe(keelflow, MESHES / f"{name}.msh")
    assert (mesh["dimension"], mesh["cell_types"], mesh["nodes"]) == (2, {"triangle": 26, "quad": 9}, 32)
    assert mesh["volume"] == pytest.approx(2)
    lengths = {group["name"] or group["number"]: group["measure"] for group in mesh["groups"]}
    assert lengths == pytest.approx({"entrée gauche": 1, "walls": 4, "floor": 2, "middle": 0, 15: 1})
    # The binary files are of second order, with straight edges.
    assert (mesh["curved_cells"], mesh["warnings"]) == (0, [])


@pytest.mark.parametrize(
    ("name", "cells", "periods", "boundary"),
    [*((name, 44, [[0, 1], [1, 0]], 0) for name in TORI), ("tets", 162, [], 108), ("hexes", 27, [[0, 0, 1]], 36)],
)
def test_cubes_and_periodic_squares(keelflow, name, cells, periods, boundary):
    mesh = describe(keelflow, MESHES / f"{name}.msh")
    assert (mesh["cells"], sorted(mesh["periods"]), mesh["boundary_facets"]) == (cells, periods, boundary)
    assert mesh["volume"] == pytest.approx(1)


def test_the_plain_description_lists_the_groups(keelflow):
    text = keelflow("mesh", "builtin:cylinder").stdout
    assert '1 "inlet": 29 facets, length 0.41\n' in text and "(0, 0) to (2.2, 0.41)" in text


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"), ("latin-1", "\r\n")]
)
def test_text_as_editors_save_it(keelflow, encoding, newline):
    clean, path = MESHES / "channel-41.msh", keelflow.folder / "mon maillage é.msh"
    path.write_text(clean.read_text(encoding="utf-8"), encoding=encoding, newline=newline)
    assert describe(keelflow, path) == describe(keelflow, clean)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("channel-22-part.msh", "one part of a partitioned mesh"),
        ("channel-41-part.msh", "one part of a partitioned mesh"),
        ("torus-40.msh", "version 4.0 is not supported"),
        ("sector.msh", "only translations"),
        ("torus.geo", "gmsh -2"),
        ("absent.msh", "No such file"),
    ],
)
def test_refusals_name_the_file_and_the_cause(keelflow, name, cause):
    error = keelflow("mesh", MESHES / name, code=2).error
    assert name in error and cause in error


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: text.replace("$Nodes\n32", "$Nodes\n4000000000"), "claims 4000000000 nodes"),
        (lambda text: text.replace("\n2 1 0 3", "\n2 -1 0 3"), "tangled"),
    ],
)
def test_a_damaged_mesh_stops_all_ranks_with_one_message(keelflow, damage, cause):
    path = keelflow.folder / "damaged.msh"
    path.write_text(damage((MESHES / "channel-22.msh").read_text(encoding="utf-8")), encoding="utf-8")
    error = keelflow.run("cavity", {"mesh.file": path}, ranks=2, code=2).error
    assert "damaged.msh" in error and cause in error


def test_a_periodic_mesh_gives_one_energy_in_any_format_on_any_ranks(keelflow):
    def energy(name, ranks):
        sets = {"mesh.file": MESHES / f"{name}.msh", "mesh.periodic": [], "solver.rtol": 1e-12, "time.end": 0.3}
        return keelflow.run("taylor-green", sets, ranks=ranks).summary["energy"]["final"]

    first, *others = (energy(name, ranks) for name, ranks in zip(TORI, (1, 2, 3, 1), strict=True))
    assert first > 0.05 and others == pytest.approx([first] * 3, rel=1e-9)


@pytest.mark.parametrize("ranks", [1, 3])
def test_groups_carry_a_uniform_flow_through_mixed_cells(keelflow, ranks):
    case = f"""
        mesh.file = '{MESHES / "channel-41.msh"}'
        flow = {{ viscosity = 0.1, initial = [1, 0] }}
        time = {{ dt = 0.1, end = 0.3 }}
        exact.velocity = [1, 0]
        monitor.forces = ["entrée gauche"]
        [boundary]
        "entrée gauche" = {{ type = "velocity", value = [1, 0] }}
        15.type = "outflow"
        rest.type = "slip"
    """
    run = keelflow.run(case, ranks=ranks)
    assert run.summary["error"]["velocity"] < 1e-8
    assert "entrée gauche" in run.summary["forces"] and "force.entrée gauche.x" in run.history


def test_a_delaunay_mesh_depends_on_its_seed_and_not_on_the_ranks(keelflow):
    def error(seed, ranks):
        sets = {"mesh.pattern": "delaunay", "mesh.seed": seed, "mesh.n": 10, "time.dt": "5/16*h", "solver.rtol": 1e-12}
        return keelflow.run("taylor-green", sets, ranks=ranks).summary["error"]["velocity"]

    first = error(1, 1)
    assert error(1, 2) == pytest.approx(first, rel=1e-8) != error(2, 1)
    # Hajduk et al., Table 2, on other meshes of the same size.
    assert first < 2.5 * 6.24e-2


def square(keelflow, names, elements):
    """A unit square in MSH 2.2. `elements` are its lines and triangles, each as its group and its nodes."""
    nodes = ["1 0 0 0", "2 1 0 0", "3 1 1 0", "4 0 1 0"]
    listed = [f"{k} {len(e) - 2} 2 {e[0]} 1 " + " ".join(map(str, e[1:])) for k, e in enumerate(elements, 1)]
    sections = {"PhysicalNames": names, "Nodes": nodes, "Elements": listed}
    text = "".join(f"${key}\n{len(rows)}\n" + "\n".join(rows) + f"\n$End{key}\n" for key, rows in sections.items())
    (path := keelflow.folder / "square.msh").write_text("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + text)
    return path


def test_a_cell_in_two_groups_of_opposite_signs_counts_once(keelflow):
    path = square(keelflow, ['2 1 "a"'], [(1, 1, 2, 3), (2, 1, 3, 2), (1, 1, 3, 4), (2, 1, 4, 3)])
    assert describe(keelflow, path)["cells"] == 2


def test_a_name_goes_before_a_number_and_an_empty_group_is_explained(keelflow):
    sides = [(1, 4, 1), (2, 1, 2), (2, 2, 3), (2, 3, 4)]
    path = square(keelflow, ['1 1 "2"', '1 2 "walls"', '1 3 "lost"'], [*sides, (9, 1, 2, 3), (9, 1, 3, 4)])
    case = f'mesh.file = "{path.name}"\ntime.steady = true\nflow.viscosity = 1\nboundary.2.type = "wall"\n'
    assert "no condition is given for: `walls`" in keelflow.check(case, code=2).error
    assert "-save_all" in keelflow.check(case, {"boundary.lost.type": "wall"}, code=2).error
