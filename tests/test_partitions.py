"""Runs from partition files, and the files that earlier releases wrote."""

import shutil

import h5py
import numpy as np
import pytest
from conftest import ROOT, set_options

STORED = ROOT / "tests/stored"
TIGHT = {"time.dt": 0.02, "time.end": 0.06, "solver.rtol": 1e-12}
STIRRED = '[flow]\nviscosity = 0.1\nforce = ["y", 0]\n[boundary.rest]\ntype = "wall"\n'
MESHES = {
    "box": {"mesh.n": 12, "mesh.cell": "quad"},
    "delaunay": {"mesh.n": 8, "mesh.pattern": "delaunay"},
}


def partition(keelflow, sets, parts, *words, **options):
    return keelflow("partition", "gresho", *set_options(sets), "--ranks", parts, *words, **options)


def assert_same_fields(run, expected):
    assert run.summary["solver"]["method"] == expected.summary["solver"]["method"]
    for name, values in expected.fields.items():
        np.testing.assert_allclose(run.fields[name], values, atol=1e-7, err_msg=name)


@pytest.mark.parametrize("mesh", MESHES.values(), ids=MESHES)
def test_a_partition_file_gives_the_same_run_on_any_number_of_ranks(keelflow, mesh):
    expected = keelflow.run("gresho", mesh | TIGHT)
    partition(keelflow, mesh, 3, ranks=2)
    for ranks in (3, 2, 4):
        run = keelflow.run("gresho", TIGHT | {"mesh.file": "partitions/gresho-3.h5"}, ranks=ranks)
        assert_same_fields(run, expected)


@pytest.mark.parametrize("mesh", MESHES.values(), ids=MESHES)
def test_refinement_applies_on_top_and_the_mesh_keeps_its_identity(keelflow, mesh):
    sets = TIGHT | {"mesh.refine": 2}
    expected = keelflow.run("gresho", mesh | sets, ranks=2)
    partition(keelflow, mesh, 3, "--out", "parts.h5", ranks=1)
    first = keelflow.run("gresho", sets | {"mesh.file": "parts.h5", "time.end": 0.02}, ranks=3)
    run = keelflow.run("gresho", mesh | sets, out=first.out, args=["--resume"])
    np.testing.assert_allclose(run.fields["velocity"][-1], expected.fields["velocity"][-1], atol=1e-7)


def test_damaged_foreign_and_later_files_are_refused(keelflow):
    def refusal(name):
        return keelflow.run(STIRRED, TIGHT | {"mesh.file": name}, ranks=2, code=2).error

    for name in ("damaged.h5", "later.h5"):
        shutil.copy(STORED / "channel-3.h5", keelflow.folder / name)
    with h5py.File(keelflow.folder / "damaged.h5", "r+") as file:
        file["cells"][-1, 1] += 1
    with h5py.File(keelflow.folder / "later.h5", "r+") as file:
        file.attrs.modify("keelflow_partition_version", 3)
    assert "checksum" in refusal("damaged.h5")
    assert "later keelflow" in refusal("later.h5")
    assert "not a keelflow partition" in refusal(next(STORED.glob("afc/checkpoints/*.h5")))
    (keelflow.folder / "mine.msh").write_text("mine")
    assert "no partition file" in partition(keelflow, {}, 2, "--out", "mine.msh", ranks=1, code=2).error


def test_a_stored_partition_still_runs(keelflow):
    mesh = {"mesh.file": ROOT / "tests/meshes/channel-41.msh"}
    run = keelflow.run(STIRRED, TIGHT | {"mesh.file": STORED / "channel-3.h5"}, ranks=3)
    assert_same_fields(run, keelflow.run(STIRRED, TIGHT | mesh))


@pytest.mark.parametrize("stored", sorted(STORED.glob("*/case.toml")), ids=lambda path: path.parent.name)
def test_a_stored_case_and_checkpoint_still_resume(keelflow, stored):
    out = shutil.copytree(stored.parent, keelflow.folder / "out")
    run = keelflow.run(stored, {"time.end": 0.5}, ranks=2, out=out, args=["--resume"])
    assert "resuming from step 3" in run.stdout
    straight = keelflow.run(stored, {"time.end": 0.5})
    # That checkpoint's scalar was carried by a limiter that flattened ridges, so its three steps are not today's.
    gap = 5e-4 if stored.parent.name == "scalars" else 1e-7
    assert run.summary["energy"] == pytest.approx(straight.summary["energy"], rel=gap)
    np.testing.assert_allclose(run.fields["velocity"][-1], straight.fields["velocity"][-1], atol=gap)
