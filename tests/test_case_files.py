"""Case files as people write and save them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

CASE = """\
# Écoulement périodique
[constants]
k = "2*pi"

[mesh]
n = 6
periodic = ["x", "y"]

[flow]
viscosity = 0.01
initial = ["sin(k*y) + 0.1*random(1)", "sin(k*x)"]

[time]
dt = "1/16"
end = 0.125

[monitor]
probes = { "côté, nord" = [0.3, 0.9] }
"""


@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-le", "\n"), ("latin-1", "\n"), ("utf-8", "\r")],
)
def test_encodings_give_the_clean_result(keelflow, encoding, newline):
    path = keelflow.folder / "mon cas é.toml"
    path.write_text(CASE, encoding=encoding, newline=newline)
    run = keelflow.run(path, ranks=None)
    assert list(run.summary["probes"]) == ["côté, nord"] and "probe.côté, nord.u" in run.history
    assert 'initial = ["sin(k*y) + 0.1*random(1)", "sin(k*x)"]' in (run.out / "case.toml").read_text(encoding="utf-8")


def test_the_case_as_run_repeats_the_run_on_other_ranks(keelflow):
    first = keelflow.run(CASE, ["scheme.mass=Consistent", "mesh.n=8.0", "solver.rtol=1e-12", "scheme.chi=1"])
    assert first.stderr.count("scheme.chi: ignored") == 1
    again = keelflow.run(first.out / "case.toml", ranks=3)
    assert "warning" not in again.stderr
    assert (again.out / "case.toml").read_bytes() == (first.out / "case.toml").read_bytes()
    np.testing.assert_allclose(again.history["energy"], first.history["energy"], rtol=1e-10)


def test_a_mesh_is_found_beside_its_case(keelflow):
    folder = keelflow.folder / "données 1"
    folder.mkdir()
    shutil.copy(Path(__file__).parent / "meshes/torus-41.msh", folder / "tore é.msh")
    (folder / "a.toml").write_text(CASE.replace("n = 6", 'file = "tore é.msh"'), encoding="utf-8")
    run = keelflow.run("données 1/a.toml", ranks=2)
    assert run.summary["cells"] == 44
    keelflow.check(run.out / "case.toml")


def test_a_folder_does_not_hide_a_builtin_case_but_a_file_does(keelflow):
    (keelflow.folder / "gresho").mkdir()
    keelflow.check("gresho")
    (keelflow.folder / "cavity").write_text("[mseh]\n")
    assert "did you mean `mesh`" in keelflow.check("cavity", code=2).error


def test_every_builtin_case_is_valid_as_printed(keelflow):
    names = [line.split()[0] for line in keelflow("cases").stdout.splitlines()]
    assert {"taylor-green", "gresho", "cavity", "cylinder", "taylor-green-3d", "double-shear-layer"} <= set(names)
    for name in names:
        assert "warning" not in keelflow.check(keelflow("cases", name).stdout).stderr


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("viscosity", "viscosty", ":10: flow.viscosty: unknown key `viscosty`; did you mean `flow.viscosity`?"),
        ("sin(k*x)", "sin(kx)", ":11: flow.initial: unknown name `kx`"),
        ('"1/16"', "-1", ":14: time.dt: must be positive"),
        ("sin(k*x)", "(" * 5000 + "x" + ")" * 5000, "nested too deeply"),
        ("n = 6", "n = " + "[" * 5000 + "]" * 5000, ":6: invalid TOML"),
        ("sin(k*x)", "if(x > 0.9 && y > 0.9, sqrt(-x), 0)", "is not a number (NaN) at (x, y, z) = (0.9"),
    ],
    ids=["key", "name", "range", "deep expression", "deep list", "NaN in one corner"],
)
def test_bad_input_stops_all_ranks_with_one_message(keelflow, old, new, message):
    error = keelflow.run(CASE.replace(old, new), ranks=2, code=2).error
    assert message in error and len(error) < 400


BOX = """
constants.w = 2
mesh.n = 6
flow.viscosity = 0.1
boundary.rest.type = "wall"
time = { dt = 0.1, end = 0.1 }
"""


@pytest.mark.parametrize(
    "sets, words", [({"monitor.integrals.a": "w"}, "not the constant"), ({"mesh.seed": 3}, "ignored")]
)
def test_a_key_that_may_not_mean_what_it_says_gets_a_warning(keelflow, sets, words):
    assert words in "".join(keelflow.run(BOX, sets).summary["warnings"])


def test_a_table_is_not_looked_up_in_the_branch_that_is_not_taken(keelflow):
    (keelflow.folder / "f.csv").write_text("0,1\n1,2\n")
    keelflow.check(BOX, {"tables.f": "f.csv", "flow.viscosity": "if(w <= 1, f(w), 1)"})
    assert "NaN" in keelflow.check(BOX, {"tables.f": "f.csv", "flow.viscosity": "if(w > 1, f(w), 1)"}, code=2).error


def test_a_probe_is_found_far_from_the_origin(keelflow):
    box = {"mesh.cell": "quad", "mesh.n": 30, "mesh.min": [5e5, 5e6], "mesh.max": [5e5 + 1, 5e6 + 1]}
    keelflow.check(BOX, box | {"monitor.probes.a": [500000.104, 5000000.1332]})


def test_a_delaunay_box_needs_periodic_sides_that_are_translates(keelflow):
    box = {"mesh.pattern": "delaunay", "mesh.min": [0.2, 0], "mesh.max": [0.9, 1], "mesh.periodic": "x"}
    assert "translates" in keelflow.check(BOX, box | {"mesh.map": ["x", "y*(1 + x)"]}, code=2).error


def test_a_boundary_that_others_cover_gets_a_warning(keelflow):
    square = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1};
    Physical Curve("rim") = {1:4}; Physical Curve("lid") = {3}; Physical Surface("fluid") = {1};"""
    sets = {"mesh": "{}", "mesh.file": keelflow.mesh(square), "boundary": '{rim.type = "wall", lid.type = "outflow"}'}
    assert "other tables win on all of `lid`" in "".join(keelflow.run(BOX, sets, ranks=2).summary["warnings"])
