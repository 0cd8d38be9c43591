"""`flow.bulk_velocity`, `[average]`, `time.until_steady`, and errors over time."""

import h5py
import numpy as np
import pytest
from conftest import set_options

CHANNEL = """
mesh = { n = [3, 16], min = [0, -1], max = [0.5, 1], periodic = ["x"] }
flow = { viscosity = 1 }
boundary.rest.type = "wall"
time = { dt = 0.05, end = 0.5 }
"""
HYBRID = {"scheme.name": "hybrid"}


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, deletechars="", ndmin=1)


@pytest.mark.parametrize(
    "sets", [{}, {"time.theta": 0.5, "scheme.mass": "consistent"}, HYBRID | {"time.theta": 0.5, "mesh.n": [3, 6]}]
)
def test_the_bulk_force_holds_a_pulsating_flow_and_balances_its_momentum(keelflow, sets):
    flow = {"flow.bulk_velocity": ["1 + sin(t)", 0], "flow.force": [0.5, 0], "flow.viscosity": 0.05}
    start = {"flow.initial": ["sin(4*pi*x)*y*(1 - y^2)", 0], "time.dt": 0.02, "monitor.forces": ["rest"]}
    history = keelflow.run(CHANNEL, flow | start | sets, ranks=3).history
    assert history["momentum.x"][1:] == pytest.approx(1 + np.sin(history["time"][1:]), abs=1e-13)
    pushed = (history["bulk_force.x"] + 0.5 - history["force.rest.x"])[-1]
    assert pushed == pytest.approx(np.cos(0.49 if "time.theta" in sets else 0.5), abs=2e-3)
    assert not history["bulk_force.y"].any()


@pytest.mark.parametrize(("sets", "error"), [({}, 5e-3), (HYBRID, 1e-7)])
def test_a_steady_bulk_force_is_poiseuilles(keelflow, sets, error):
    run = keelflow.run(CHANNEL, {"flow.bulk_velocity": [2, 0], "time.steady": True} | sets, ranks=2)
    assert run.summary["bulk_force"] == pytest.approx([6, 0], rel=error)


def test_the_closing_printout_has_probes_scalars_and_averages(keelflow):
    sets = {"flow.force": [1, 0], "scalar.c": "{diffusivity = 1, initial = 2}", "monitor.probes.mid": [0.2, 0]}
    run = keelflow.run(CHANNEL, sets | {"average.start": 0})
    speed, mean = run.summary["probes"]["mid"]["velocity"][0], run.summary["averages"]["probe.mid.u"]["mean"]
    for text in (f"at mid: velocity ({speed:.7g}, ", "c: from 2 to 2, 2 in all", f"probe.mid.u: mean {mean:.7g}, "):
        assert text in run.stdout


def test_a_bulk_velocity_carries_a_vortex_under_the_vorticity_scheme(keelflow):
    sets = {"scheme.name": "vorticity", "mesh.n": 8, "time.end": 0.25, "flow.bulk_velocity": ["2*t", "-t"]}
    run = keelflow.run("taylor-green", sets | {"flow.force": [0.5, 0]})
    assert run.history["momentum.y"] == pytest.approx(-run.history["time"])
    assert run.summary["bulk_force"] == pytest.approx([1.5, -1])


def test_a_held_flow_takes_one_solve_in_most_steps(keelflow):
    sets = {"flow.initial": ["1.5*(1 - y^2)", "0.1*sin(4*pi*x)*(1 - y^2)"], "flow.viscosity": 0.01, "time.dt": 0.01}
    drives = {"flow.bulk_velocity": [1, 0]}, {"flow.force": [0.03, 0]}
    held, forced = (keelflow.run(CHANNEL, sets | drive).history["iterations"][10:].sum() for drive in drives)
    assert held < 1.3 * forced


OSCILLATING = {
    "flow.force": ["2 + 10*cos(2*pi*t)", 0],
    "flow.initial": ["1 - y^2", 0],
    "time.end": 6,
    "average.start": 4,
    "average.over": ["x"],
    "monitor.probes.p": [0.1, 0.5],
}


def exact_rms(y):
    k = np.sqrt(2j * np.pi)
    return np.abs(10 / (2 * np.pi) * (1 - np.cosh(k * y) / np.cosh(k))) / np.sqrt(2)


@pytest.mark.parametrize("scheme", [{"mesh.cell": "quad"}, HYBRID])
def test_the_mean_and_rms_of_an_oscillating_channel_converge(keelflow, scheme):
    errors = []
    for n, ranks in (8, 3), (24, 1):
        sets = OSCILLATING | scheme | {"mesh.n": [3, n], "time.dt": 1 / (4 * n)}
        run = keelflow.run(CHANNEL, sets, ranks=ranks)
        profile, probe = table(run.out / "profile.csv"), run.summary["averages"]["probe.p.u"]
        assert profile["y"] == pytest.approx(np.linspace(-1, 1, n + 1))
        assert profile["u"] == pytest.approx(1 - profile["y"] ** 2, abs=1e-4)
        errors.append(np.abs(np.sqrt(profile["uu"]) - exact_rms(profile["y"])).max())
    assert errors[1] < 0.005 and errors[0] / errors[1] > 3**1.8
    swing = np.sqrt(2) * exact_rms(0.5)
    exact = {"mean": 0.75, "rms": exact_rms(0.5), "min": 0.75 - swing, "max": 0.75 + swing, "frequency": 1}
    assert probe == pytest.approx(exact, abs=0.008) and probe["frequency"] == pytest.approx(1, rel=1e-4)
    assert run.summary["average"] == {"start": 4, "end": 6}


def test_a_profile_takes_in_what_varies_along_its_rows(keelflow):
    case = """
        mesh = { cell = "tet", n = [8, 3, 4], periodic = ["x", "y", "z"] }
        flow = { viscosity = 0, advection = false, initial = [1, "sin(2*pi*x)", "2 + 3*sin(2*pi*x)"] }
        time = { dt = 1e-4, end = 2e-4 }
        average.over = ["x", "z"]
    """
    run = keelflow.run(case, ranks=3)
    profile, v = table(run.out / "profile.csv"), run.fields["velocity"][-1][run.fields["points"][:, 0] < 1, 1]
    assert profile.dtype.names == ("y", "u", "v", "w", "pressure", "uu", "vv", "ww", "uv", "uw", "vw")
    for name, value in {"u": 1, "w": 2, "uu": 0, "vv": v.var(), "ww": 9 * v.var(), "vw": 3 * v.var()}.items():
        assert profile[name] == pytest.approx([value] * 4, abs=1e-3)


@pytest.mark.parametrize("scheme", [{}, HYBRID | {"mesh.n": [3, 4]}])
def test_averages_of_a_resumed_run_are_those_of_a_straight_one(keelflow, scheme):
    sets = scheme | {
        "flow.bulk_velocity": ["1 + 0.02*sin(5*t)", 0],
        "flow.viscosity": 0.05,
        "flow.initial": ["1 - y^2", "sin(4*pi*x)*(1 - y^2)"],
        "time.end": 3,
        "average.start": 0.52,
        "average.over": ["x"],
        "monitor.forces": ["rest"],
        "solver.rtol": 1e-12,
    }
    straight = keelflow.run(CHANNEL, sets)
    keelflow.run(CHANNEL, sets | {"time.end": 1.5}, out="parts", ranks=2)
    error = keelflow.run(CHANNEL, sets | {"average.start": 1}, out="parts", args=["--resume"], code=2).error
    assert "holds averages from t = 0.52" in error
    resumed = keelflow.run(CHANNEL, sets, out="parts", ranks=3, args=["--resume"])
    for column in "force.rest.x", "bulk_force.x":
        assert resumed.summary["averages"][column] == pytest.approx(straight.summary["averages"][column], rel=1e-6)
    for name in "u", "uu", "vv":
        with h5py.File(straight.out / "average.vtkhdf") as a, h5py.File(resumed.out / "average.vtkhdf") as b:
            field = f"VTKHDF/PointData/{'velocity' if name == 'u' else name}"
            assert b[field][:] == pytest.approx(a[field][:], rel=1e-7, abs=1e-13)
        profiles = [table(run.out / "profile.csv")[name] for run in (straight, resumed)]
        assert profiles[1] == pytest.approx(profiles[0], rel=1e-7, abs=1e-13)


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ({"flow.bulk_velocity": [1, 0.1]}, "along which the mesh is not periodic"),
        ({"flow.bulk_velocity": [1, 0], "mesh.periodic": []}, "needs a periodic mesh"),
        ({"average.over": ["y"], "mesh.map": ["x", "sinh(y)"]}, "cells differ along that axis"),
        ({"average.over": ["z"]}, "the mesh is 2D"),
        ({"average.over": ["x"], "mesh.pattern": "delaunay"}, "needs a box"),
    ],
)
def test_what_cannot_be_held_or_averaged_is_refused(keelflow, sets, message):
    assert message in keelflow.check(CHANNEL, sets, ranks=2, code=2).error


@pytest.mark.parametrize("sets", [{"time.dt": 20 / 16}, {"time.dt": 0.25} | HYBRID | {"mesh.n": 6}])
def test_a_cavity_ends_at_its_steady_state(keelflow, sets):
    sets = {"mesh.n": 16, "constants.Re": 100} | sets
    steady = keelflow.run("cavity", {key: value for key, value in sets.items() if key != "time.dt"})
    sets |= {"time.steady": False, "time.end": 1000, "time.until_steady": 1e-5}
    run = keelflow.run("cavity", sets, ranks=3, out="run")
    assert run.summary["steady"] and run.summary["status"] == "finished" and run.summary["time"] < 100
    assert run.history["change"][-1] < 1e-5 <= run.history["change"][1:-1].min()
    assert run.fields["velocity"][-1] == pytest.approx(steady.fields["velocity"][-1], abs=0.005)
    assert keelflow.run("cavity", sets, out="run", args=["--resume"]).summary["steps"] == run.summary["steps"]


def test_a_flow_that_waits_for_a_pulse_is_not_steady(keelflow):
    sets = {"flow.force": ["t > 1", 0], "time.end": 100, "time.until_steady": 1e-4, "mesh.n": [3, 4]}
    run = keelflow.run(CHANNEL, sets)
    assert run.summary["steady"] and 3 < run.summary["time"] < 10 and not run.history["change"][:20].any()


def test_a_tank_at_rest_has_no_change(keelflow):
    run = keelflow.run(CHANNEL, {"flow.force": [0, -9.81], "flow.viscosity": 1e-3})
    assert not run.history["change"].any() and not run.summary["steady"]
    stirred = keelflow.run(CHANNEL, {"flow.force": [1e-7, -9.81], "flow.viscosity": 1e-3, "time.until_steady": 1e-3})
    assert not stirred.summary["steady"]


@pytest.mark.parametrize("sets", [{}, {"time.method": "bdf2"}, HYBRID, {"scheme.name": "vorticity"}])
def test_the_change_is_the_rate_of_decay_and_errors_follow_the_snapshots(keelflow, sets):
    case = """
        constants.u = "sin(2*pi*y)*exp(-4*pi^2*nu*t)"
        mesh = { n = [3, 32], periodic = ["x", "y"] }
        flow = { viscosity = 0.02, initial = ["u", 0] }
        time = { dt = 0.02, end = 0.4 }
        exact.velocity = ["u", 0]
        output.every = 0.2
    """
    run = keelflow.run(case, sets)
    before, after = np.sqrt(run.history["energy"][-2:])
    assert run.history["change"][-1] == pytest.approx((before / after - 1) / 0.02, rel=0.02)
    errors = table(run.out / "errors.csv")
    assert list(errors["time"]) == [0, 0.2, 0.4] and errors["velocity"][-1] == run.summary["error"]["velocity"]
    assert errors["velocity"][0] / errors["relative"][0] == pytest.approx(np.sqrt(0.5))


def test_a_force_that_is_first_monitored_on_a_resume_has_no_false_first_value(keelflow):
    sets = HYBRID | {"mesh.n": 6, "time.steady": False, "time.dt": 0.5, "time.end": 20}
    keelflow.run("cavity", sets, out="run")
    sets |= {"time.end": 22, "monitor.forces": ["ymax"], "average.start": 20}
    drag = keelflow.run("cavity", sets, out="run", args=["--resume"]).summary["averages"]["force.ymax.x"]
    assert drag["max"] < 0 and drag["max"] == pytest.approx(drag["min"], rel=0.01)


def test_a_users_own_errors_file_is_not_overwritten(keelflow):
    sets = {"mesh.n": 4, "time.end": 0.1}
    (keelflow.run("taylor-green", sets, out="run").out / "errors.csv").write_text("n,error\n0,1\n")
    refused = keelflow.run("taylor-green", sets | {"time.end": 0.2}, out="run", args=["--resume"], code=2)
    assert "errors.csv" in refused.error and (refused.out / "errors.csv").read_text() == "n,error\n0,1\n"


def test_an_edited_table_is_another_flow_wherever_it_lies(keelflow):
    (keelflow.folder / "a").mkdir()
    table = keelflow.folder / "a/lid.csv"
    table.write_text("0,1\n1,1\n")
    sets = {"mesh.n": 6, "tables.lid": table, "boundary.ymax.value": ["lid(x)", 0]}
    study = ["study", "cavity", *set_options(sets), "--vary", "constants.Re=10", "--out", "study"]
    keelflow(*study)
    energy = keelflow.run("cavity", sets, out="a/run").summary["energy"]["final"]
    table.write_text("0,2\n1,2\n")
    assert "another tables.lid" in keelflow(*study, "--resume", code=2).error
    (keelflow.folder / "a").rename(keelflow.folder / "b")
    resumed = keelflow.run(keelflow.folder / "b/run/case.toml", out="b/run", args=["--resume"])
    assert "tables.lid" in resumed.stderr and resumed.summary["energy"]["final"] > 3 * energy
