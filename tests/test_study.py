"""`keelflow study`"""

import csv
import re
import shutil
import signal
import time

import numpy as np
import pytest
from conftest import ROOT, set_options
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOHDF import vtkHDFReader

SHORT = {"time.end": 0.1}
# A shear wave that only decays, on a box with no exact solution given.
WAVE = """
[mesh]
cell = "quad"
n = 8
periodic = ["x", "y"]
[flow]
viscosity = 0.01
initial = ["sin(2*pi*y)", 0]
[time]
dt = 0.1
end = 1
"""


def start(keelflow, case, varied, sets=(), args=(), ranks=1):
    options = [word for option in varied for word in ("--vary", option)]
    words = ["study", keelflow.case(case), *options, *set_options(sets), "--out", "study", "--threads", 1, *args]
    return keelflow.spawn(*words, ranks=ranks, out=keelflow.folder / "study")


def study(*arguments, code=0, **options):
    return start(*arguments, **options).wait(code)


def column(result, name, kind=float):
    with open(result.out / "study.csv", newline="", encoding="utf-8") as file:
        return [kind(row[name]) if row[name] else None for row in csv.DictReader(file)]


def test_one_command_gives_table_1_with_its_orders(keelflow):
    varied = ["mesh.n=32,16", "scheme.mass=consistent,lumped"]
    result = study(keelflow, "taylor-green", varied, {"scheme.quadrature": "low"}, ranks=2)
    assert column(result, "error.velocity") == pytest.approx([1.90e-2, 1.82e-2, 8.01e-2, 6.75e-2], rel=0.01)
    assert column(result, "order.velocity") == pytest.approx([2.08, 1.89, None, None], abs=0.01)
    assert column(result, "order.pressure") == pytest.approx([2.26, 2.09, None, None], abs=0.01)
    assert result.stdout.count("| 2.08 ") == 1
    assert all((result.out / name / "summary.json").exists() for name in column(result, "folder", str))


@pytest.mark.parametrize("theta", [0.5, 1])
def test_orders_in_time_need_no_exact_solution(keelflow, theta):
    result = study(keelflow, WAVE, ["time.dt=0.1,0.05,min(1, 0.02)"], {"time.theta": theta})
    assert column(result, "reference", str) == 3 * ["finest"]
    assert column(result, "order.velocity") == pytest.approx([None, 1 / theta, None], abs=0.03)
    # The runs differ by a factor, so their distance follows from their energies and the consistent mass.
    norms = np.sqrt(2 * np.array(column(result, "energy.final")) * (2 + np.cos(np.pi / 4)) / 3)
    assert column(result, "error.velocity")[:2] == pytest.approx(abs(norms[:2] - norms[2]), rel=1e-3)


def test_cesaro_means_match_those_of_the_runs_fields(keelflow):
    result = study(keelflow, WAVE, ["mesh.n=[4,4],[4, 8],[4,16]"], ranks=3)
    y = (np.arange(4096) + 0.5) / 4096
    reader = vtkHDFReader(file_name=str(result.out / "cesaro-1.vtkhdf"))
    reader.Update()
    grid = reader.GetOutput()
    nodes = vtk_to_numpy(grid.GetPoints().GetData())[:, 1]

    def profiles(at):
        for name in column(result, "folder", str):
            fields = type(result)(0, "", "", result.out / name).fields
            yield np.interp(at, fields["points"][::5, 1], fields["velocity"][-1][::5, 0])

    u, nodal = np.array([*profiles(y)]), np.array([*profiles(nodes)])
    assert vtk_to_numpy(grid.point_data.GetArray("mean_velocity"))[:, 0] == pytest.approx(nodal.mean(0), abs=1e-6)
    assert vtk_to_numpy(grid.point_data.GetArray("variance")) == pytest.approx(nodal.var(0), abs=1e-6)
    assert column(result, "cesaro.variance") == pytest.approx([u[:k].var(0).mean() for k in (1, 2, 3)], rel=1e-4)
    errors = [np.sqrt(np.mean((u[:k].mean(0) - u.mean(0)) ** 2)) for k in (1, 2)]
    assert column(result, "cesaro.mean_error")[:2] == pytest.approx(errors, rel=1e-4)


@pytest.mark.parametrize(
    ("sets", "sizes", "order"),
    [
        ({"mesh.cell": "triangle", "scheme.name": "hybrid", "scheme.order": 2}, "4,8,16", 3),
        ({"mesh.cell": "hex", "mesh.periodic": ["x", "y", "z"], "flow.initial": ["sin(2*pi*y)", 0, 0]}, "6,12,24", 2),
    ],
)
def test_orders_in_space_need_no_exact_solution(keelflow, sets, sizes, order):
    result = study(keelflow, WAVE, [f"mesh.n={sizes}"], sets | {"time.end": 0})
    assert column(result, "order.velocity")[1] == pytest.approx(order, abs=0.25)


def test_a_failed_run_is_recorded_and_not_fatal(keelflow):
    sets = {"mesh.n": 8, "time.dt": 1, "time.end": 200}
    result = study(keelflow, "gresho", ["scheme.name=galerkin,afc"], sets, ranks=2)
    assert column(result, "status", str) == ["failed", "finished"]
    assert column(result, "message", str)[0] and "1 of 2 runs failed" in result.stderr
    assert "every run" in study(keelflow, "gresho", ["scheme.name=galerkin"], sets, ["--force"], code=1).error
    assert not (result.out / "scheme.name=afc").exists()


@pytest.mark.parametrize(
    ("varied", "cause"),
    [
        (["mesh.n=8,2"], "at least 3 cells"),
        (["time.dt=0.1,-1"], "--vary time.dt"),
        (["mesh.m=8,16"], "unknown key"),
        (["mesh.n=8,,16"], "empty"),
        (["mesh.n=8,8"], "twice"),
        (["mesh.n=8", "mesh.n=16"], "twice"),
        (["mesh.n=[8,8"], "not closed"),
        (["mesh.n"], "KEY=A,B,C"),
    ],
)
def test_no_run_starts_unless_all_are_valid(keelflow, varied, cause):
    result = study(keelflow, "gresho", varied, code=2, ranks=2)
    assert cause in result.error and not result.out.exists()


def test_a_study_resumes_grows_and_keeps_its_settings(keelflow):
    stopped = study(keelflow, "gresho", ["mesh.n=8,16"], SHORT, ["--walltime", 0])
    assert column(stopped, "status", str) == ["stopped", "waiting"]
    assert "--resume" in study(keelflow, "gresho", ["mesh.n=8,16"], SHORT, code=2).error
    first = study(keelflow, "gresho", ["mesh.n=8,16"], SHORT, ["--resume"], ranks=2)
    errors = column(first, "error.velocity")
    more = study(keelflow, "gresho", ["mesh.n=8,16,32"], SHORT, ["--resume"])
    assert more.stdout.count("finished after") == 1 and column(more, "error.velocity")[:2] == errors
    other = study(keelflow, "gresho", ["mesh.n=8,16"], SHORT | {"time.theta": 1}, ["--resume"], code=2)
    assert "time.theta" in other.error
    longer = study(keelflow, "gresho", ["mesh.n=8,16"], {"time.end": 0.2}, ["--resume"])
    assert column(longer, "time") == [0.2, 0.2] and "mesh.n=32" in longer.stderr
    assert "after time.end" in study(keelflow, "gresho", ["mesh.n=8,16"], SHORT, ["--resume"], code=2).error
    looser = study(keelflow, "gresho", ["mesh.n=8,16"], {"time.end": 0.2, "solver.rtol": 0.125}, ["--resume"])
    assert looser.stderr.count("another solver.rtol") == 2 and column(looser, "time") == [0.2, 0.2]
    assert "0.125" not in (looser.out / "mesh.n=8/case.toml").read_text()


def test_a_default_that_was_stored_as_a_number_is_no_change(keelflow):
    path = study(keelflow, "gresho", ["mesh.n=8"], SHORT).out / "mesh.n=8/case.toml"
    text, count = re.subn(r'rtol = "auto"', "rtol = 1e-9", path.read_text())
    for limit in (200, 100):
        stored, more = re.subn(r'max_iterations = "auto"', f"max_iterations = {limit}", text)
        assert count == more == 1
        path.write_text(stored)
        warnings = study(keelflow, "gresho", ["mesh.n=8"], SHORT, ["--resume"]).stderr
        assert ("another solver." in warnings) == (limit == 100)


@pytest.mark.parametrize("how", ["signal", "file"])
def test_a_study_stops_cleanly(keelflow, how):
    job = start(keelflow, "gresho", ["mesh.n=8,16"], {"time.end": 1e6}, ranks=None)
    deadline = time.monotonic() + 60
    while not (job.out / "mesh.n=8/fields.vtkhdf").exists() and time.monotonic() < deadline:
        time.sleep(0.05)
    if how == "signal":
        job.process.send_signal(signal.SIGTERM)
    else:
        (job.out / "STOP").touch()
    assert column(job.wait(), "status", str) == ["stopped", "waiting"]
    assert not (job.out / "STOP").exists()


def test_the_finest_mesh_has_the_most_cells_whatever_its_largest(keelflow):
    # The second mesh has one long cell, and many short ones across the wave.
    square = """
        Point(1) = {0, 0, 0}; Extrude {1, 0, 0} { Point{1}; Layers{%d}; }
        Extrude {0, 1, 0} { Curve{1}; Layers{%d}; Recombine; }
        Physical Curve("rim") = {1:4}; Physical Surface(1) = {5};
    """
    meshes = ",".join(str(keelflow.mesh(square % layers)) for layers in [(4, 4), (1, 64)])
    case = WAVE.replace('cell = "quad"\nn = 8\nperiodic = ["x", "y"]', "")
    result = study(keelflow, case, [f"mesh.file={meshes}"], {"boundary.rest.type": "traction", "time.end": 0})
    (coarse, fine), sizes = column(result, "error.velocity"), column(result, "h")
    assert sizes[1] > sizes[0] and coarse > 0.01 and not fine


def test_a_study_of_refinements_of_a_mesh_file_resumes(keelflow):
    (keelflow.folder / "mesh.msh").write_bytes((ROOT / "tests/meshes/channel-22.msh").read_bytes())
    case = WAVE.replace('cell = "quad"\nn = 8\nperiodic = ["x", "y"]', 'file = "mesh.msh"')
    sets = {"boundary.rest.type": "traction", "time.end": 0}
    study(keelflow, case, ["mesh.refine=1,2"], sets)
    result = study(keelflow, case, ["mesh.refine=1,2,3"], sets, ["--resume"], ranks=2)
    assert result.stdout.count("finished after") == 1
    assert column(result, "order.velocity")[1] == pytest.approx(2, abs=0.25)
    moved = (keelflow.folder / "mesh.msh").rename(keelflow.folder / "moved.msh")
    sets |= {"mesh.file": moved.name}
    assert "finished after" not in study(keelflow, case, ["mesh.refine=1,2,3"], sets, ["--resume"]).stdout
    moved.write_bytes((ROOT / "tests/meshes/torus-22.msh").read_bytes())
    assert "another mesh" in study(keelflow, case, ["mesh.refine=1,2,3"], sets, ["--resume"], ranks=2, code=2).error


def test_errors_that_do_not_fall_get_no_order(keelflow):
    result = study(keelflow, "taylor-green", ["mesh.n=8,16"], {"time.end": 0, "exact.velocity": [5, 0]})
    assert column(result, "error.velocity")[1] > 5 and column(result, "order.velocity") == [None, None]


def test_round_off_gets_no_order(keelflow):
    exact = {"exact.velocity": ["sin(2*pi*y)*exp(-0.04*pi^2*t)", 0], "exact.pressure": 0, "solver.kind": "direct"}
    result = study(keelflow, WAVE, ["mesh.n=32,16,8,4"], exact)
    assert column(result, "order.velocity")[0] > 1.8 and column(result, "order.pressure") == [None] * 4
    shutil.rmtree(result.out)
    result = study(keelflow, WAVE, ["mesh.n=4,8,16,32,64"], {"solver.kind": "direct"})
    assert column(result, "order.velocity")[3] > 1.8 and column(result, "order.pressure") == [None] * 5


def test_a_released_study_still_gives_its_report(keelflow):
    """Commit d3dff38 wrote it, with version 1 of the study, summary and fields formats."""
    folder = shutil.copytree(ROOT / "tests/stored/study", keelflow.folder / "study")
    for part in (folder, folder / "mesh.n=4"):
        assert "warning" not in keelflow("report", part).stderr
    assert "mesh.n" in (folder / "report.html").read_text() and "<img" in (folder / "mesh.n=4/report.html").read_text()
