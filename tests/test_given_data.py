"""`[tables]` and `flow.initial_from`."""

import numpy as np
import pytest
from test_averages import HYBRID

INLET = """
tables.pulse = "pulse.csv"
mesh.n = 3
flow.viscosity = 1
boundary = { xmin = { type = "velocity", flow_rate = "2*pulse(t)" }, xmax.type = "outflow", rest.type = "wall" }
time = { dt = 0.125, end = 1 }
monitor.flow_rates = ["xmax"]
"""


def test_a_spreadsheets_table_drives_an_inlet(keelflow):
    text = "Débit mesuré;\r\n;\r\nt;Q\r\n0;0\r\n0,25;1,5\r\n;\r\n1;-0,5\r\n"
    (keelflow.folder / "pulse.csv").write_bytes(text.encode("utf-8-sig"))
    run = keelflow.run(INLET, ranks=2)
    expected = 2 * np.interp(run.history["time"], [0, 0.25, 1], [0, 1.5, -0.5])
    assert run.history["flow_rate.xmax"] == pytest.approx(expected, abs=1e-7)
    keelflow.check(run.out / "case.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0\n0.5,1\n", "pulse(1) lies outside the table"),
        ("t,q\n0,0\n2,1\n1,1\n", "pulse.csv:4: the rows are out of order"),
    ],
)
def test_a_table_that_cannot_serve_is_refused_at_once(keelflow, text, message):
    (keelflow.folder / "pulse.csv").write_text(text)
    run = keelflow.run(INLET, ranks=2, code=2)
    assert message in run.error and not run.out.exists()


CYLINDER = """
flow.viscosity = 1e-3
boundary.in = { type = "velocity", value = ["1.2*y*(0.41 - y)/0.41^2", 0] }
boundary.out.type = "outflow"
boundary.rest.type = "wall"
time.steady = true
monitor.forces = ["body"]
"""


@pytest.mark.parametrize(("old", "new"), [(HYBRID, {}), ({}, HYBRID)])
def test_a_start_from_another_mesh_and_scheme_has_no_spike(keelflow, old, new):
    coarse, fine = (keelflow.mesh("cylinder", "-clscale", scale) for scale in (1.3, 0.9))
    source = keelflow.run(CYLINDER, old | {"mesh.file": coarse}, ranks=2)
    sets = {"flow.initial_from": source.out, "time.steady": False, "time.dt": 1e-5, "time.end": 4e-5}
    history = keelflow.run(CYLINDER, new | sets | {"mesh.file": fine}, ranks=3).history
    assert history["energy"] == pytest.approx(source.summary["energy"]["final"], rel=0.01)
    assert history["force.body.x"] == pytest.approx(5.58 / 500, rel=0.1)


@pytest.mark.parametrize("scheme", ["afc", "hybrid", "vorticity"])
def test_a_moved_field_is_the_same_on_any_rank_count(keelflow, scheme):
    source = keelflow.run("taylor-green", HYBRID | {"mesh.n": 6, "scheme.order": 3, "time.end": 0})
    sets = {"scheme.name": scheme, "mesh.n": 10 if scheme == "hybrid" else 24, "time.end": 0}
    direct = keelflow.run("taylor-green", sets).summary["error"]["velocity"]
    runs = [keelflow.run("taylor-green", sets | {"flow.initial_from": source.out}, ranks=ranks) for ranks in (1, 3)]
    assert runs[0].fields["velocity"] == pytest.approx(runs[1].fields["velocity"], abs=1e-7)
    assert runs[0].summary["error"]["velocity"] < 3 * direct + source.summary["error"]["velocity"]


def test_a_source_must_cover_the_mesh_within_a_cell(keelflow):
    case = """
        mesh = { cell = "hex", n = 4 }
        flow = { viscosity = 1, initial = ["y", "x", 0] }
        boundary.rest.type = "traction"
        time = { dt = 1, end = 0 }
    """
    sets = {"flow.initial_from": keelflow.run(case).out, "mesh.cell": "tet", "time.steady": True, "time.max_steps": 1}
    start = keelflow.run(case, sets | {"mesh.max": [1.2, 1, 1], "boundary.rest.type": "outflow"}, ranks=3, code=None)
    x, y, _ = start.fields["points"].T
    assert start.fields["velocity"][0] == pytest.approx(np.c_[y, np.minimum(x, 1), 0 * x], abs=1e-9)
    assert "does not cover this mesh" in keelflow.run(case, sets | {"mesh.max": [2, 1, 1]}, ranks=3, code=2).error
    assert "holds no fields.vtkhdf" in keelflow.check(case, {"flow.initial_from": "nowhere"}, code=2).error
