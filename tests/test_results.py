"""The files of a run, its clock and its monitors."""

import shutil

import numpy as np
import pytest
from conftest import BINARY, ROOT
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOHDF import vtkHDFReader

CHANNEL = """
[mesh]
n = [12, 6]
max = [2, 1]
[flow]
viscosity = 0.05
[boundary.xmin]
type = "velocity"
value = ["4*y*(1 - y)*min(t, 1)", 0]
[boundary.xmax]
type = "outflow"
[boundary.rest]
type = "wall"
[time]
cfl = 0.5
end = 2
"""


def read_with_vtk(out):
    """Each time and its grid, by the reader that ParaView uses."""
    reader = vtkHDFReader()
    reader.SetFileName(str(out / "fields.vtkhdf"))
    reader.UpdateInformation()
    for time in reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()) or [0]:
        reader.UpdateTimeStep(time)
        grid = reader.GetOutputDataObject(0)
        yield time, grid if grid.IsA("vtkUnstructuredGrid") else grid.GetPartition(0)


def cell_sizes(grid, name):
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    return vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray(name))


def test_vtk_reads_the_mesh_times_and_values_that_three_ranks_wrote(keelflow):
    sets = {"mesh.n": 24, "mesh.cell": "quad", "flow.viscosity": 0.02, "time.end": 0.3, "output.every": 0.125}
    run, alone = (keelflow.run("taylor-green", sets | {"solver.rtol": 1e-12}, ranks=ranks) for ranks in (3, 1))
    times = []
    for time, grid in read_with_vtk(run.out):
        times.append(time)
        assert (grid.GetNumberOfPoints(), grid.GetNumberOfCells()) == (25 * 25, 24 * 24)
        np.testing.assert_allclose(cell_sizes(grid, "Area"), 1 / 24**2)
        x, y, _ = 2 * np.pi * vtk_to_numpy(grid.GetPoints().GetData()).T
        exact = np.c_[np.sin(x) * np.sin(y), np.cos(x) * np.cos(y), 0 * x] * np.exp(-8 * np.pi**2 * 0.02 * time)
        np.testing.assert_allclose(vtk_to_numpy(grid.GetPointData().GetArray("velocity")), exact, atol=0.02)
    np.testing.assert_allclose(times, [0, 0.125, 0.25, 0.3])
    for name, values in alone.fields.items():
        np.testing.assert_allclose(run.fields[name], values, atol=1e-8, err_msg=name)


@pytest.mark.parametrize(("mesh", "size"), [("channel-41", "Area"), ("tets", "Volume"), ("hexes", "Volume")])
def test_vtk_reads_every_kind_of_cell(keelflow, mesh, size):
    initial = ["y", "2*x"] if size == "Area" else ["y", "2*x", "3*x"]
    text = f'[flow]\ninitial = {initial}\n[boundary.rest]\ntype = "traction"\nvalue = {[0] * len(initial)}\n'
    sets = {"mesh.file": ROOT / f"tests/meshes/{mesh}.msh", "time.dt": 1, "time.end": 0}
    run = keelflow.run(text, sets, ranks=3)
    ((_, grid),) = read_with_vtk(run.out)
    assert grid.GetNumberOfCells() == run.summary["cells"] and cell_sizes(grid, size).min() > 0
    x, y, _ = vtk_to_numpy(grid.GetPoints().GetData()).T
    exact = np.c_[y, 2 * x, 0 * x] if size == "Area" else np.c_[y, 2 * x, 3 * x]
    np.testing.assert_allclose(vtk_to_numpy(grid.GetPointData().GetArray("velocity")), exact, atol=1e-6)


@pytest.mark.parametrize(("cell", "order"), [("triangle", 1), ("triangle", 5), ("tet", 4)])
def test_discontinuous_fields_lie_on_vtks_lagrange_nodes(keelflow, cell, order):
    dim = 2 if cell == "triangle" else 3
    sets = {"mesh.cell": cell, "mesh.n": 4 - dim, "scheme.name": "hybrid", "scheme.order": order}
    sets |= {"flow.initial": [f"y^{order}", f"x^{order}", 0][:dim], "time.dt": 1, "time.end": 0}
    run = keelflow.run('[boundary.rest]\ntype = "outflow"\n', sets, ranks=2)
    ((_, grid),) = read_with_vtk(run.out)
    points = vtk_to_numpy(grid.GetPoints().GetData())
    velocity = vtk_to_numpy(grid.GetPointData().GetArray("velocity"))
    np.testing.assert_allclose(velocity[:, :2], points[:, 1::-1] ** order, atol=1e-8)
    for shape in map(grid.GetCell, range(grid.GetNumberOfCells())):
        nodes = vtk_to_numpy(shape.GetPoints().GetData())
        reference = np.reshape(shape.GetParametricCoords(), (-1, 3))[:, :dim]
        np.testing.assert_allclose(nodes, nodes[0] + reference @ (nodes[1 : dim + 1] - nodes[0]), atol=1e-12)


def test_the_history_and_the_summary_agree_and_the_stored_case_runs_again(keelflow):
    sets = {"mesh.n": 8, "time.dt": 0.03, "time.end": 0.1, 'monitor.probes."a, é"': [0.25, 0.375]}
    run = keelflow.run("taylor-green", sets, ranks=2, out="a b:c", args=["--", "-ksp_rtoll", "1"])
    history, summary = run.history, run.summary
    assert list(history)[:4] == ["step", "time", "dt", "energy"] and run.stderr.count("-ksp_rtoll") == 1
    assert list(history["time"]) == [0, 0.03, 0.06, 0.09, 0.1] and list(history["dt"][:4]) == [0, 0.03, 0.03, 0.03]
    assert [summary[key] for key in ("status", "steps", "time", "ranks", "cells")] == ["finished", 4, 0.1, 2, 128]
    energy = history["energy"]
    assert (summary["energy"]["initial"], summary["energy"]["final"]) == (energy[0], energy[-1])
    assert summary["energy"]["largest_rise"] == pytest.approx(max(*np.diff(energy), 0) / energy[0])
    assert summary["solver"]["mean_iterations"] == history["iterations"][1:].mean()
    (point,) = np.flatnonzero((run.fields["points"] == [0.25, 0.375, 0]).all(axis=1))
    probe = summary["probes"]["a, é"]
    assert probe["velocity"] == pytest.approx(run.fields["velocity"][-1, point, :2])
    assert probe["pressure"] == history["probe.a, é.pressure"][-1] == pytest.approx(run.fields["pressure"][-1, point])
    assert "\x1b" not in run.stdout and run.stdout.count("finished") == 1
    again = keelflow.run(run.out / "case.toml", ranks=2)
    assert list(again.history["energy"]) == list(energy)


def test_a_stored_case_finds_its_mesh_after_a_move(keelflow):
    project, scratch = keelflow.folder / "cluster/project", keelflow.folder / "cluster/scratch/deep"
    for folder in (project / "meshes", scratch):
        folder.mkdir(parents=True)
    shutil.copy(ROOT / "tests/meshes/torus-41.msh", project / "meshes/a b.msh")
    (project / "linked").symlink_to(scratch)
    case = '[mesh]\nfile = "meshes/a b.msh"\nperiodic = ["x", "y"]\n[time]\ndt = 1\nend = 1\n'
    (project / "case.toml").write_text(case)
    for out in ("results/run", "linked/run"):
        keelflow.run(project / "case.toml", out=project / out)
    # The results alone, and those behind a link.
    alone = shutil.copytree(project / "results/run", keelflow.folder / "alone")
    for folder in (alone, scratch / "run"):
        keelflow.check(folder / "case.toml")

    moved = project.rename(keelflow.folder / "laptop")
    run = keelflow.run("laptop/results/run/case.toml", {"time.end": 2}, out=moved / "results/run", args=["--resume"])
    assert "resuming from step 1" in run.stdout and "warning" not in run.stderr
    keelflow.check(moved / "linked/run/case.toml")
    assert "a b.msh" in keelflow.check(alone / "case.toml", code=2).error


def test_errors_are_l2_norms_and_ignore_a_free_pressure_level(keelflow):
    exact = {"exact.velocity": ["1 + x^2", "y"], "exact.pressure": "1e9 + x", "exact.vorticity": "3*y"}
    run = keelflow.run("taylor-green", {"mesh.n": 4, "flow.initial": [1, 0], "time.end": 0.1} | exact, ranks=3)
    expected = {"velocity": (1 / 5 + 1 / 3) ** 0.5, "pressure": 12**-0.5, "vorticity": 3**0.5, "divergence": 0}
    assert run.summary["error"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("drive", [{}, {"boundary.xmin.type": "outflow", "flow.force": [2, 0]}], ids=["ramp", "force"])
def test_adaptive_steps_start_from_rest_and_keep_the_cfl_number(keelflow, drive):
    history = keelflow.run(CHANNEL, drive, ranks=2).history
    dt, cfl = history["dt"][1:], history["dt"][1:] * history["max_speed"][1:] * 6
    assert history["time"][-1] == 2 and dt.sum() == pytest.approx(2)
    assert cfl.max() < 1 and 0.2 < cfl[-3] and (dt[1:] <= 1.5 * dt[:-1] + 1e-12).all()
    assert len(set(dt)) < len(dt) / 2


def test_separation_is_where_the_wall_shear_changes_sign(keelflow):
    sets = {"mesh.n": 24, "flow.initial": ["y*cos(2*pi*(x - 0.01))", 0], "monitor.separation": ["ymin"]}
    run = keelflow.run('[boundary.rest]\ntype = "outflow"\n[time]\ndt = 1\nend = 0', sets, ranks=3)
    summary = run.summary
    assert "separation on ymin: (0.2" in run.stdout
    np.testing.assert_allclose(summary["separation"]["ymin"], [[0.26, 0]], atol=0.025)
    np.testing.assert_allclose(summary["reattachment"]["ymin"], [[0.76, 0]], atol=0.025)


def test_a_steady_solve_that_ran_out_of_iterations_fails_and_can_go_on(keelflow):
    failed = keelflow.run("cavity", {"mesh.n": 8, "time.max_steps": 2}, ranks=2, code=1)
    assert "time.max_steps" in failed.error and failed.summary["status"] == "failed"
    assert list(failed.history["step"]) == [0, 1, 2]
    run = keelflow.run("cavity", {"mesh.n": 8}, out=failed.out, args=["--resume"])
    assert run.history["change"][-1] <= 1e-8 < run.history["change"][-2]
    assert list(run.fields["times"]) == [0, run.summary["steps"]]


def test_the_library_runs_cases_in_a_row_without_files(keelflow):
    lines = keelflow(program=[BINARY.parent / "examples/peak_vorticity"], ranks=2).stdout.splitlines()
    peaks = [float(line.split()[-1]) for line in lines if "peak" in line]
    coarse, fine = (float(line.split()[-1]) for line in lines if "error" in line)
    assert len(peaks) == 5 + 9 and peaks[-1] == pytest.approx(4 * np.pi, rel=0.1) and fine < coarse / 2
    assert not any(keelflow.folder.iterdir())
