"""`keelflow export`, for viewers that cannot read a VTKHDF time series."""

import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from conftest import BINARY, ROOT
from test_results import read_with_vtk
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

SHORT = {"mesh.n": 4, "time.dt": 0.1, "time.end": 0.3, "output.every": 0.1}


def arrays(grid):
    cells = grid.GetCells()
    found = {"points": grid.GetPoints().GetData(), "ends": cells.GetOffsetsArray(), "ids": cells.GetConnectivityArray()}
    for place, data in (("point", grid.GetPointData()), ("cell", grid.GetCellData())):
        found |= {f"{place} {data.GetArrayName(k)}": data.GetArray(k) for k in range(data.GetNumberOfArrays())}
    types = [grid.GetCellType(cell) for cell in range(grid.GetNumberOfCells())]
    return {name: vtk_to_numpy(values) for name, values in found.items()} | {"types": types}


@pytest.mark.parametrize("scheme", ["afc", "hybrid", "vorticity"])
def test_an_export_holds_all_that_the_fields_file_does(keelflow, scheme):
    out = keelflow.run("taylor-green", SHORT | {"scheme.name": scheme}).out
    assert "4 snapshot(s)" in keelflow("export", out, "--format", "pvd").stdout
    entries = ElementTree.parse(out / "fields.pvd").iter("DataSet")
    for entry, (time, grid) in zip(entries, read_with_vtk(out), strict=True):
        reader = vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(out / entry.get("file")))
        reader.Update()
        assert float(entry.get("timestep")) == time
        np.testing.assert_equal(arrays(reader.GetOutput()), arrays(grid))


def test_no_stale_or_partial_export_remains(keelflow):
    out = keelflow.run("taylor-green", SHORT).out
    assert keelflow("export", out, ranks=2).stdout.count("wrote") == 1
    (out / "fields-vtu/mine.vtu").touch()
    keelflow.run("taylor-green", SHORT, out=out, args=["--force"])
    assert not (out / "fields.pvd").exists()
    full = keelflow("export", out, program=["prlimit", "--fsize=2000", BINARY], code=1)
    assert "000000.vtu: cannot write" in full.error
    assert [path.name for path in out.glob("fields-vtu/*")] == ["mine.vtu"] and not (out / "fields.pvd").exists()


def test_what_cannot_be_exported_gets_one_message(keelflow):
    (keelflow.folder / "text.vtkhdf").write_text("no HDF5")
    checkpoint = shutil.copy(next((ROOT / "tests/stored/afc/checkpoints").iterdir()), keelflow.folder)
    causes = {".": "no fields.vtkhdf", "nowhere": "No such file", "text.vtkhdf": "signature", checkpoint: "not a keel"}
    for path, cause in causes.items():
        error = keelflow("export", path, code=2).error
        assert error.startswith(f"error: {path}: ") and cause in error
    assert len(list(keelflow.folder.iterdir())) == 2
