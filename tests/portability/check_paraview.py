"""The system's ParaView, which on Debian 12 is 5.11, must read an export."""

import numpy as np
import pytest

READ = """
import sys
import numpy
from paraview import servermanager, simple
from vtkmodules.util.numpy_support import vtk_to_numpy

reader = simple.OpenDataFile(sys.argv[1])
found = {"times": list(reader.TimestepValues), "areas": []}
areas = simple.CellSize(Input=reader)
for time in found["times"]:
    areas.UpdatePipeline(time)
    grid = servermanager.Fetch(areas)
    found["points"] = vtk_to_numpy(grid.GetPoints().GetData()).copy()
    found["areas"].append(vtk_to_numpy(grid.GetCellData().GetArray("Area")).sum())
    for name in reader.PointData.keys():
        found.setdefault(name, []).append(vtk_to_numpy(grid.GetPointData().GetArray(name)).copy())
numpy.savez("found.npz", **found)
"""


@pytest.mark.parametrize("scheme", ["afc", "hybrid"])
def test_pvpython_reads_all_times_of_an_export(keelflow, scheme):
    sets = {"scheme.name": scheme, "mesh.n": 6, "time.dt": 0.1, "time.end": 0.4, "output.every": 0.1}
    run = keelflow.run("taylor-green", sets, ranks=2)
    keelflow("export", run.out)
    (keelflow.folder / "read.py").write_text(READ)
    # ParaView looks for its Python on the PATH, where the tests' own comes first.
    keelflow("read.py", run.out / "fields.pvd", program=["pvpython"], env={"PATH": "/usr/bin:/bin"})
    found = np.load(keelflow.folder / "found.npz")
    np.testing.assert_allclose(found["areas"], np.ones(5))
    for name in ("times", "points", "velocity", "pressure", "vorticity"):
        np.testing.assert_array_equal(found[name], run.fields[name], err_msg=name)
