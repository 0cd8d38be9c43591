"""The hybrid scheme: published errors, conservation, stability, boundaries, solvers and restarts."""

import math

import numpy as np
import pytest

HYBRID = {"scheme.name": "hybrid"}
TIGHT = {"solver.rtol": 1e-13}
SOLENOIDAL = {"scheme.facets": "discontinuous", "scheme.pressure_order": 1, "scheme.beta": 0}

# A vortex that drifts with a uniform flow.
DRIFT = """
[constants]
X = "2*pi*(x - t)"
Y = "2*pi*(y - t/2)"
u = "1 + sin(X)*sin(Y)*exp(-8*pi^2*nu*t)"
v = "0.5 + cos(X)*cos(Y)*exp(-8*pi^2*nu*t)"
[mesh]
cell = "triangle"
n = 6
periodic = ["x", "y"]
[flow]
viscosity = 0.01
initial = ["u", "v"]
[scheme]
name = "hybrid"
[time]
dt = 0.02
end = 0.1
[exact]
velocity = ["u", "v"]
"""

CHANNEL = """
[mesh]
cell = "triangle"
n = [8, 4]
max = [2, 1]
[flow]
viscosity = 0.02
[boundary.xmin]
type = "velocity"
value = ["4*y*(1 - y)*(1 + sin(5*t))", 0]
[boundary.xmax]
type = "outflow"
[boundary.ymin]
type = "wall"
[boundary.ymax]
type = "wall"
[scheme]
name = "hybrid"
[time]
dt = 0.05
end = 0.4
[monitor]
forces = ["xmin", "xmax", "ymin", "ymax"]
"""

# A Beltrami flow, held steady by a force.
BELTRAMI = """
[constants]
u = "sin(2*z) + cos(2*y)"
v = "sin(2*x) + cos(2*z)"
w = "sin(2*y) + cos(2*x)"
[mesh]
cell = "tet"
n = 2
[flow]
viscosity = 0.5
force = ["4*nu*u", "4*nu*v", "4*nu*w"]
[boundary.rest]
type = "velocity"
value = ["u", "v", "w"]
[scheme]
name = "hybrid"
[time]
steady = true
[exact]
velocity = ["u", "v", "w"]
"""

DUCT = """
[mesh]
cell = "tet"
n = [3, 2, 3]
periodic = ["z"]
[flow]
viscosity = "0.01*(1 + t)"
initial = ["1 + y*sin(2*pi*z)", "x*y", "-2*x"]
force = ["y*t", "z*(1 - z)", "x"]
[boundary.xmin]
type = "velocity"
value = ["1 + t", 0, "y"]
[boundary.xmax]
type = "outflow"
[boundary.ymin]
type = "slip"
[boundary.ymax]
type = "traction"
value = ["t", -0.2, 0]
[scheme]
name = "hybrid"
[time]
dt = 0.05
end = 0.2
"""


def order(coarse, fine, name="velocity"):
    return math.log2(coarse.summary["error"][name] / fine.summary["error"][name])


def disc(path, rings):
    """Writes a unit disc in Gmsh's format 2.2, with unevenly spaced points on its rim."""
    from scipy.spatial import Delaunay

    points = [(0.0, 0.0)]
    for ring in range(1, rings + 1):
        angles = 2 * np.pi * np.arange(6 * ring) / (6 * ring)
        angles += 0.15 * np.sin(angles)
        points += list(zip(ring / rings * np.cos(angles), ring / rings * np.sin(angles), strict=True))
    cells = Delaunay(points).simplices + 1
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(points)]
    lines += [f"{k + 1} {x} {y} 0" for k, (x, y) in enumerate(points)]
    lines += ["$EndNodes", "$Elements", len(cells)]
    lines += [f"{k + 1} 2 2 1 1 {a} {b} {c}" for k, (a, b, c) in enumerate(cells)]
    path.write_text("\n".join(map(str, [*lines, "$EndElements", ""])))
    return path


# The L2 errors at n = 8 of velocity, pressure and divergence, from an independent implementation.
@pytest.mark.parametrize(
    ("k", "errors"),
    [
        (1, [1.315e-3, 1.833e-2, 4.939e-6]),
        (2, [7.539e-5, 9.168e-3, 5.430e-6]),
        (3, [3.948e-6, 7.105e-4, 7.521e-7]),
        (4, [3.190e-7, 5.678e-5, 7.983e-8]),
        (5, [1.184e-8, 2.192e-6, 4.525e-9]),
    ],
)
def test_stokes_errors(keelflow, k, errors):
    error = keelflow.run("stokes", {"mesh.n": 8, "scheme.order": k}, ranks=1 + k % 3).summary["error"]
    assert [error["velocity"], error["pressure"], error["divergence"]] == pytest.approx(errors, rel=0.02)


def test_mixed_orders_have_no_divergence(keelflow):
    sets = {"mesh.n": 8, "scheme.pressure_order": 1, "scheme.facet_pressure_order": 1, "scheme.beta": 0}
    error = keelflow.run("stokes", sets, ranks=2).summary["error"]
    assert [error["velocity"], error["pressure"]] == pytest.approx([6.575e-5, 6.107e-3], rel=0.02)
    assert error["divergence"] < 1e-13


def test_a_solenoidal_velocity_ignores_a_gradient_force(keelflow):
    sets = {"mesh.n": 4, "flow.force": ["7*x^6", "-4*y^3"], "flow.viscosity": 1e-3} | SOLENOIDAL
    assert keelflow.run("stokes", sets, ranks=2).summary["max_speed"] < 1e-10


@pytest.mark.parametrize(("k", "chi"), [(1, 0.5), (2, 0), (2, 1), (3, 0.5)])
def test_kovasznay_orders(keelflow, k, chi):
    sets = {"scheme.order": k, "scheme.chi": chi}
    coarse, fine = (keelflow.run("kovasznay", sets | {"mesh.n": [3 * n // 4, n]}) for n in (16, 32))
    assert order(coarse, fine) > k + 0.8
    assert order(coarse, fine, "pressure") > k - 0.2
    assert fine.summary["steps"] <= 10


@pytest.mark.parametrize(("k", "n"), [(1, 4), (2, 2)])
def test_order_in_3d(keelflow, k, n):
    coarse, fine = (keelflow.run(BELTRAMI, {"scheme.order": k, "mesh.n": size}) for size in (n, 2 * n))
    assert order(coarse, fine) > k + 0.8


@pytest.mark.parametrize("k", [1, 2])
def test_chaotic_advection_conserves_and_never_gains_energy(keelflow, k):
    sets = {"mesh.n": 10, "time.end": 4, "scheme.order": k, "monitor.forces": ["rest"]} | TIGHT
    first, *others = (keelflow.run("chaotic-advection", sets, ranks=ranks).history for ranks in (1, 2, 3))
    energy = first["energy"][1:]
    assert energy[-1] > 0
    assert np.all(np.diff(energy) < 0)
    for name in ("net_outflow", "cell_mass", "cell_momentum"):
        assert np.abs(first[f"conservation.{name}"][3:]).max() < 1e-11
    for other in others:
        assert other["energy"] == pytest.approx(first["energy"], rel=1e-9)


@pytest.mark.parametrize("chi", [0, 0.5, 1])
def test_momentum_changes_by_the_force_alone(keelflow, chi):
    sets = {"mesh.pattern": "delaunay", "flow.force": [2, "-4*t"], "scheme.chi": chi, "time.euler_steps": 0}
    history = keelflow.run(DRIFT, sets | TIGHT, ranks=2).history
    t = history["time"]
    assert np.diff(history["momentum.x"]) == pytest.approx(2 * np.diff(t), abs=1e-12)
    assert np.diff(history["momentum.y"]) == pytest.approx(-2 * np.diff(t**2), abs=1e-12)
    assert history["conservation.cell_momentum"].max() < 1e-10


def test_the_forces_balance_the_change_of_momentum(keelflow):
    sets = {"flow.advection": False, "boundary.ymax.type": "slip", "time.method": "theta"}
    history = keelflow.run(CHANNEL, sets | TIGHT, ranks=3).history
    for axis in "xy":
        total = sum(history[f"force.{side}.{axis}"][1:] for side in ("xmin", "xmax", "ymin", "ymax"))
        assert np.diff(history[f"momentum.{axis}"]) / 0.05 == pytest.approx(-total, abs=1e-9)


def test_poiseuille_flow_and_its_forces_are_exact(keelflow):
    sets = {
        "time.steady": True,
        "boundary.xmax.type": "traction",
        "boundary.xmax.value": [-1, "nu*(4 - 8*y)"],
        "exact.velocity": ["4*y*(1 - y)", 0],
        "exact.pressure": "1 + 8*nu*(2 - x)",
    }
    summary = keelflow.run(CHANNEL, sets, ranks=2).summary
    assert max(summary["error"]["velocity"], summary["error"]["pressure"]) < 1e-9
    expected = {"xmin": [-1.32, 0], "xmax": [1, 0], "ymin": [0.16, -2.32], "ymax": [0.16, 2.32]}
    for side, force in expected.items():
        assert summary["forces"][side][:2] == pytest.approx(force, abs=1e-9)


@pytest.mark.parametrize(
    ("case", "sets"),
    [
        (DRIFT, {"flow.force": ["sin(2*pi*y)*t", 0], "time.euler_steps": 0, "scheme.chi": 1}),
        (CHANNEL, {"flow.initial": ["-2*x", "y"], "time.theta": 0.6}),
        (CHANNEL, SOLENOIDAL | {"scheme.facet_order": 1}),
        (DUCT, {}),
        (DUCT, {"scheme.order": 1, "scheme.chi": 0}),
    ],
    ids=["periodic", "backflow", "mixed", "3d", "3d-advective"],
)
def test_the_energy_budget_closes(keelflow, case, sets):
    history = keelflow.run(case, sets | TIGHT, ranks=2).history
    assert np.abs(history["budget.residual"]).max() < 1e-10 * history["energy"].max()
    assert np.all(history["budget.viscous"][1:] < 0)
    assert np.all(history["budget.pressure_stabilization"] <= 0)


def test_extrapolated_convection_is_second_order_in_time(keelflow):
    sets = {"scheme.order": 5, "mesh.n": 4, "time.end": 0.2, "flow.viscosity": 0.02}
    coarse, fine = (keelflow.run(DRIFT, sets | {"time.dt": dt}) for dt in (0.02, 0.01))
    assert order(coarse, fine) > 1.85


@pytest.mark.parametrize("sets", [{}, SOLENOIDAL, {"time.dt": 1000, "time.end": 1000}], ids=["plain", "mixed", "leap"])
def test_gresho_without_viscosity_never_gains_energy(keelflow, sets):
    summary = keelflow.run("gresho", HYBRID | {"mesh.n": 12, "time.end": 0.5} | sets, ranks=2).summary
    assert summary["energy"]["largest_rise"] <= 1e-9
    assert summary["energy"]["final"] > (0 if "time.dt" in sets else 0.95) * summary["energy"]["initial"]


@pytest.mark.parametrize("k", [1, 2, 3])
def test_stretched_cells_are_stable(keelflow, k):
    sets = {"mesh.n": [4, 20], "mesh.max": [4, 1], "scheme.order": k, "boundary.xmin.value": [0, 0]}
    history = keelflow.run(CHANNEL, sets | {"flow.initial": ["random(1)", "random(2)"], "time.dt": 0.01}).history
    assert np.all(np.diff(history["energy"]) < 0)
    assert np.all(history["budget.viscous"][1:] < 0)


def test_a_rigid_rotation_slides_along_a_round_wall(keelflow):
    case = f"""
    mesh.file = "{disc(keelflow.folder / "disc.msh", 5)}"
    flow = {{ viscosity = 0.1, initial = ["-y", "x"] }}
    boundary.rest.type = "slip"
    scheme.name = "hybrid"
    time = {{ dt = 0.1, end = 1 }}
    """
    for k in (1, 2, 3):
        energy = keelflow.run(case, {"scheme.order": k}, ranks=2).summary["energy"]
        assert energy["final"] == pytest.approx(energy["initial"], rel=0.005)


def test_a_closed_domain_absorbs_the_mismatch_of_interpolation(keelflow):
    sets = {"boundary.xmax.type": "velocity", "boundary.xmax.value": ["pi/3*sin(pi*y)*(1 + sin(5*t))", 0]}
    history = keelflow.run(CHANNEL, sets | TIGHT | {"scheme.order": 1}, ranks=2).history
    assert np.abs(history["conservation.net_outflow"]).max() < 1e-14
    assert np.abs(history["budget.residual"]).max() < 1e-11
    late = keelflow.run(CHANNEL, sets | {"boundary.xmax.value": ["pi/3*sin(pi*y)", 0]}, code=2)
    assert "net inflow" in late.error


def test_a_steady_flow_without_walls_keeps_its_momentum(keelflow):
    sets = {"time.steady": True, "flow.initial": [1, 0], "flow.force": ["4*pi^2*nu*sin(2*pi*y)", 0], "scheme.order": 3}
    run = keelflow.run(DRIFT, sets | {"flow.viscosity": 0.5, "exact.velocity": ["1 + sin(2*pi*y)", 0]})
    assert run.summary["error"]["velocity"] < 1e-3


def test_the_step_reattaches_where_armaly_measured(keelflow):
    summary = keelflow.run("backward-step", {"constants.Re": 100, "mesh.n": [60, 20], "mesh.max": [4, 1]}).summary
    assert 2 * summary["reattachment"]["ymin"][-1][0] == pytest.approx(3.03, rel=0.1)


def test_the_cylinder_meets_the_benchmark(keelflow):
    summary = keelflow.run("cylinder", HYBRID).summary
    drag, lift = 500 * np.array(summary["forces"]["cylinder"][:2])
    probes = summary["probes"]
    assert drag == pytest.approx(5.57953523384, rel=0.005)
    assert lift == pytest.approx(0.010618948146, rel=0.1)
    assert probes["front"]["pressure"] - probes["back"]["pressure"] == pytest.approx(0.11752016697, rel=0.01)


@pytest.mark.parametrize(
    ("case", "sets"), [(CHANNEL, {"mesh.n": [48, 24], "time.end": 0.2}), ("kovasznay", {})], ids=["time", "steady"]
)
def test_solvers_ranks_and_threads_agree(keelflow, case, sets):
    split = keelflow.run(case, sets | TIGHT | {"solver.kind": "fieldsplit"}, ranks=2, threads=3)
    direct = keelflow.run(case, sets | TIGHT | {"solver.kind": "direct"})
    assert [run.summary["solver"]["kind"] for run in (split, direct)] == ["fieldsplit", "direct"]
    for name in ("velocity", "pressure"):
        assert np.abs(split.fields[name][-1] - direct.fields[name][-1]).max() < 1e-8


@pytest.mark.usefixtures("full_petsc")
def test_the_field_split_needs_few_iterations(keelflow):
    for n in (16, 32):
        solver = keelflow.run("taylor-green", HYBRID | {"mesh.n": n, "time.end": 0.25}).summary["solver"]
        assert solver["kind"] == "fieldsplit"
        assert solver["mean_iterations"] <= 12


def test_the_field_split_starts_an_inviscid_open_flow_from_rest(keelflow):
    sets = {
        "flow.viscosity": 0,
        "boundary.xmin.value": ["t", 0],
        "exact.velocity": ["t", 0],
        "solver.kind": "fieldsplit",
    }
    run = keelflow.run(CHANNEL, sets | {"boundary.ymin.type": "slip", "boundary.ymax.type": "slip"})
    assert run.summary["error"]["velocity"] < 1e-7


def test_auto_falls_back_to_lu(keelflow):
    sets = {"solver.max_iterations": 3}
    run = keelflow.run(CHANNEL, sets, ranks=2)
    assert run.summary["solver"]["kind"] == "direct"
    assert run.stderr.count("falling back") == 1
    assert "did not converge" in keelflow.run(CHANNEL, sets | {"solver.kind": "fieldsplit"}, code=1).error


def test_a_restart_on_other_ranks_equals_the_straight_run(keelflow):
    straight = keelflow.run(CHANNEL, TIGHT)
    keelflow.run(CHANNEL, TIGHT | {"time.end": 0.2}, ranks=3, out="chain")
    refused = keelflow.run(CHANNEL, {"scheme.order": 3}, out="chain", args=["--resume"], code=2)
    assert "order" in refused.error
    resumed = keelflow.run(CHANNEL, TIGHT, ranks=2, out="chain", args=["--resume"])
    for name in ("energy", "force.ymin.x", "budget.viscous"):
        assert resumed.history[name] == pytest.approx(straight.history[name], rel=1e-9)
    assert np.abs(resumed.fields["velocity"][-1] - straight.fields["velocity"][-1]).max() < 1e-10


def test_ranks_may_own_nothing(keelflow):
    for case, sets in [(CHANNEL, {"mesh.n": 1}), ("stokes", {"mesh.n": 1, "scheme.order": 3})]:
        alone, crowd = (keelflow.run(case, sets | TIGHT, ranks=ranks).summary for ranks in (1, 5))
        assert crowd["energy"]["final"] == pytest.approx(alone["energy"]["final"], rel=1e-9)


def test_the_fields_show_the_high_order_solution(keelflow):
    fields = keelflow.run(DRIFT, {"scheme.order": 4, "time.end": 0.02}, ranks=2).fields
    x, y, _ = 2 * np.pi * fields["points"].T
    assert len(x) == 72 * 15
    assert np.abs(fields["velocity"][0, :, 0] - 1 - np.sin(x) * np.sin(y)).max() < 5e-3


def test_refusals(keelflow):
    assert "triangles or tets" in keelflow.run("taylor-green", HYBRID | {"mesh.cell": "quad"}, ranks=2, code=2).error
    assert "viscosity" in keelflow.run("stokes", {"flow.viscosity": 0}, code=2).error
    assert "time.theta" in keelflow.run(DRIFT, {"time.theta": 0}, code=2).error


def test_a_forced_flow_stays_steady_after_initial_from(keelflow):
    case = """
    constants = { U = "sin(2*pi*x)*cos(2*pi*y)", V = "-cos(2*pi*x)*sin(2*pi*y)" }
    mesh = { n = 8, periodic = ["x", "y"] }
    flow = { viscosity = 0.1, force = ["8*pi^2*nu*U", "8*pi^2*nu*V"], initial = ["U", "V"] }
    scheme = { name = "hybrid", order = 3 }
    time = { dt = 0.1, end = 0.2, method = "bdf2" }
    exact.velocity = ["U", "V"]
    """
    first = keelflow.run(case)
    second = keelflow.run(case, {"flow.initial_from": first.out}, ranks=2)
    assert second.summary["error"]["velocity"] < 2 * first.summary["error"]["velocity"] < 2e-3


def test_a_force_may_be_singular_at_a_vertex(keelflow):
    case = """
    mesh.n = 4
    flow = { viscosity = 1, force = ["(0.5 - y)/hypot(x - 0.5, y - 0.5)", "(x - 0.5)/hypot(x - 0.5, y - 0.5)"] }
    scheme.name = "hybrid"
    boundary.rest.type = "wall"
    time = { dt = 0.05, end = 0.2 }
    """
    assert keelflow.run(case, ranks=2).summary["energy"]["final"] > 1e-5
