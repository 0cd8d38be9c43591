"""The vorticity-streamfunction scheme: its identities, its orders, its estimator and its refusals."""

import numpy as np
import pytest
from vorticity_reference import Reference

VORTICITY = "sin(2*pi*x)*cos(4*pi*y) + 2*cos(2*pi*(x + y) + 1) + sin(2*pi*y)"
# An unsteady flow without symmetry.
MIXING = f"""
[mesh]
n = 10
periodic = ["x", "y"]
[flow]
viscosity = 1e-3
initial_vorticity = "5*({VORTICITY})"
[scheme]
name = "vorticity"
[time]
dt = 0.02
end = 0.12
[solver]
rtol = 1e-13
"""
# Taylor-Green cells, carried along by a mean flow (U, V).
DRIFTING = """
[constants]
U = 0.7
V = -0.4
k = "2*pi"
X = "k*(x - U*t)"
Y = "k*(y - V*t)"
a = "exp(-2*k^2*nu*t)"
[mesh]
n = 16
periodic = ["x", "y"]
[flow]
viscosity = 1e-2
initial = ["U + a*sin(X)*cos(Y)", "V - a*cos(X)*sin(Y)"]
[scheme]
name = "vorticity"
[time]
dt = "h/8"
end = 0.25
[exact]
velocity = ["U + a*sin(X)*cos(Y)", "V - a*cos(X)*sin(Y)"]
vorticity = "2*k*a*sin(X)*sin(Y)"
"""
SLIP = {"boundary.rest.type": "slip"}
DOMAINS = {
    "torus": {},
    "channel-x": SLIP | {"mesh.periodic": ["x"], "constants.V": 0},
    "channel-y": SLIP | {"mesh.periodic": ["y"], "constants.U": 0},
    "box": SLIP | {"mesh.periodic": [], "constants.U": 0, "constants.V": 0},
}
STABILIZATIONS = ["none", "streamline", "crosswind", "viscosity", "monotone", "shock-capturing"]


def orders(coarse, fine, group):
    return {name: np.log2(value / fine.summary[group][name]) for name, value in coarse.summary[group].items() if value}


def assert_same_history(run, expected, rtol=1e-8, ignored=()):
    for name in expected.history.keys() - {"iterations", "wall", "seconds", *ignored}:
        values = expected.history[name]
        # A projection's distance is iterated to six digits.
        tolerance = 1e-6 if name.startswith("estimator") else rtol
        np.testing.assert_allclose(run.history[name], values, atol=tolerance * abs(values).max() + 1e-10, err_msg=name)


def mapped_square(keelflow, mapping, hole=False, n=16):
    """A Gmsh file of the image of (-1, 1)^2, whose diagonals point away from the centre."""
    line, triangles = np.linspace(-1, 1, n + 1), []
    points = [mapping(x, y) for y in line for x in line]
    for i, j in np.ndindex(n, n):
        a, b, c, d = (1 + i + di + (n + 1) * (j + dj) for di, dj in ((0, 0), (1, 0), (1, 1), (0, 1)))
        if not (hole and i == j == n // 2):
            triangles += [(a, b, c), (a, c, d)] if (2 * i < n) == (2 * j < n) else [(a, b, d), (b, c, d)]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(points)]
    lines += [f"{k} {x} {y} 0" for k, (x, y) in enumerate(points, 1)] + ["$EndNodes", "$Elements", len(triangles)]
    lines += [f"{k} 2 0 {a} {b} {c}" for k, (a, b, c) in enumerate(triangles, 1)] + ["$EndElements"]
    path = keelflow.name("mesh").with_suffix(".msh")
    path.write_text("".join(f"{line}\n" for line in lines))
    return path


@pytest.mark.parametrize(
    ("sets", "terms", "ranks"),
    [
        ({"scheme.gamma": 0.02}, {"streamline": 0.02, "crosswind": 0.01}, 1),
        ({"scheme.order": 2, "scheme.gamma": 0.02}, {"streamline": 0.02, "crosswind": 0.01}, 3),
        ({"scheme.stabilization": "viscosity", "scheme.mass": "lumped"}, {"viscosity": 0.02, "lumped": True}, 2),
        ({"scheme.stabilization": "streamline", "scheme.gamma": 0.1, "solver.kind": "direct"}, {"streamline": 0.1}, 2),
    ],
)
def test_steps_and_residuals_match_a_dense_implementation(keelflow, sets, terms, ranks):
    run = keelflow.run(MIXING, sets | {"mesh.pattern": "delaunay", "mesh.n": 6}, ranks=ranks)

    def initial(x, y):
        return 5 * eval(VORTICITY, {"x": x, "y": y, "sin": np.sin, "cos": np.cos, "pi": np.pi})

    vorticity, columns = Reference(run, sets.get("scheme.order", 1)).run(initial, 1e-3, 0.02, 6, **terms)
    np.testing.assert_allclose(run.fields["vorticity"][-1], vorticity, atol=1e-5)
    for name, value in columns.items():
        assert run.history[name][-1] == pytest.approx(value, rel=1e-4), name
    assert run.summary["estimator"]["total"] == pytest.approx(columns["estimator.total"], rel=1e-4)


def test_the_shear_layer_drifts_as_in_freefem(keelflow):
    run = keelflow.run("kelvin-helmholtz", {"mesh.n": 40, "constants.amplitude": 0, "time.end": 1})
    assert run.summary["drift"] == pytest.approx(1.40975, rel=1e-4)


def test_the_seeded_shear_layer_grows(keelflow):
    history = keelflow.run("kelvin-helmholtz", {"time.end": 1}).history
    start, end = np.interp([0.75, 1], history["time"], np.log(history["perturbation"]))
    assert (end - start) / 0.25 == pytest.approx(4.72, rel=0.01)


@pytest.mark.parametrize(
    ("domain", "order", "pattern"),
    [
        ("torus", 2, "uniform"),
        ("channel-x", 1, "union-jack"),
        ("channel-y", 2, "delaunay"),
        ("channel-y", 1, "uniform"),
        ("box", 1, "uniform"),
    ],
)
def test_a_smooth_viscous_flow_converges(keelflow, domain, order, pattern):
    sets = DOMAINS[domain] | {"scheme.order": order, "mesh.pattern": pattern}
    rates = orders(*(keelflow.run(DRIFTING, sets | {"mesh.n": n}) for n in (20, 40)), "error")
    assert rates["vorticity"] > 1.5 and rates["velocity"] > order - 0.15


@pytest.mark.parametrize("nu", [1e-2, 1e-5, 0])
def test_the_estimate_falls_and_bounds_the_filtered_error(keelflow, nu):
    runs = [keelflow.run(DRIFTING, {"flow.viscosity": nu, "mesh.n": n}) for n in (16, 32)]
    assert orders(*runs, "estimator")["total"] > 0.5
    for summary in (run.summary for run in runs):
        assert summary["estimator"]["total"] > summary["error"]["filtered"]
        assert summary["estimator"]["velocity"] > summary["error"]["velocity"]


@pytest.mark.parametrize("n", [16, 80])
def test_the_filtered_norm_of_a_fourier_mode(keelflow, n):
    sets = {"mesh.n": n, "flow.initial_vorticity": 0, "exact.vorticity": "sin(2*pi*x)", "time.end": 0.02}
    error = keelflow.run(MIXING, sets, ranks=2).summary["error"]
    assert error["filtered"] == pytest.approx(np.sqrt(0.5 / (1 + 4 * np.pi**2)), rel=1e-4)


@pytest.mark.parametrize(("number", "stabilization"), list(enumerate(STABILIZATIONS)))
def test_the_enstrophy_identity_holds_on_any_ranks_and_across_a_restart(keelflow, number, stabilization):
    sets = list(DOMAINS.values())[number % 4].copy()
    sets = {name: value for name, value in sets.items() if not name.startswith("constants")} | {
        "scheme.stabilization": stabilization,
        "scheme.order": 1 + number % 2,
        "mesh.pattern": ["uniform", "union-jack", "delaunay"][number % 3],
        "flow.viscosity": "1e-3*(1 + t)",
        "flow.force": ["1 + sin(2*pi*y)*t", "cos(2*pi*x)"],
    }
    sets |= {"time.theta": 0.6, "time.euler_steps": 1} if number < 4 else {}
    whole = keelflow.run(MIXING, sets)
    budget = {name.split(".")[1]: values[1:] for name, values in whole.history.items() if "enstrophy_budget" in name}
    change, scale = budget.pop("change"), whole.history["enstrophy"][0]
    assert abs(budget.pop("residual")).max() < 1e-11 * scale
    np.testing.assert_allclose(sum(budget.values()), change, atol=1e-11 * scale)
    assert (budget["viscous"] < 0).all() and (budget["stabilization"] < 0).all() == (stabilization != "none")
    if number < 4:
        np.testing.assert_allclose(np.diff(whole.history["enstrophy"]), change, atol=1e-11 * scale)

    keelflow.run(MIXING, sets | {"time.end": 0.06}, ranks=3, out="chain")
    resumed = keelflow.run(MIXING, sets, ranks=2, out="chain", args=["--resume"])
    assert_same_history(resumed, whole)
    for name in ("velocity", "vorticity", "streamfunction", "error_indicator"):
        np.testing.assert_allclose(resumed.fields[name][-1], whole.fields[name][-1], atol=1e-9, err_msg=name)


@pytest.mark.parametrize("stabilization", ["none", "streamline"])
def test_the_energy_equality_holds_up_to_the_time_error(keelflow, stabilization):
    defects = []
    for dt in (0.004, 0.002):
        history = keelflow.run(MIXING, {"scheme.stabilization": stabilization, "time.dt": dt}).history
        dissipated = 1e-3 * dt * (history["enstrophy"][1:] + history["enstrophy"][:-1]).sum()
        defects.append(abs(history["energy"][-1] + dissipated - history["energy"][0]) / history["energy"][0])
    assert defects[1] < 1e-4 and defects[1] < defects[0] / 3.5


@pytest.mark.parametrize(
    "sets",
    [
        {},
        {"time.dt": 0.5, "scheme.order": 2, "scheme.gamma": 0},
        {"mesh.pattern": "delaunay", "mesh.max": [1.5, 4], "flow.viscosity": 1e-3, "scheme.reference_speed": 0.05},
    ],
)
def test_monotone_methods_keep_the_maximum_principle(keelflow, sets):
    sets = {"mesh.n": 32, "time.dt": 0.02, "time.end": 2, "flow.projection": "lumped"} | sets
    kept = []
    for stabilization in ("monotone", "shock-capturing"):
        history = keelflow.run("discontinuous-vortex", sets | {"scheme.stabilization": stabilization}, ranks=2).history
        assert np.diff(history["vorticity_max"]).max() < 1e-14 and np.diff(history["vorticity_min"]).min() > -1e-14
        assert abs(history["enstrophy_budget.residual"]).max() < 1e-12
        assert "flow.viscosity" in sets or np.ptp(history["circulation"]) < 1e-12
        kept.append(history["enstrophy"][-1])
    # Without (7.1), the linear viscosity is only the least that the principle needs.
    assert kept[1] > (1 if "scheme.gamma" in sets else 1.5) * kept[0]


def test_stabilisation_keeps_the_discontinuous_vortex_clean(keelflow):
    sets = {"mesh.n": 48, "time.dt": 0.02, "output.every": 4}
    clean, plain = (
        keelflow.run("discontinuous-vortex", sets | {"scheme.stabilization": name}) for name in ("crosswind", "none")
    )
    # The exact vorticity stays within (-2, 1.5), and the blob's surroundings stay free of it.
    assert clean.summary["vorticity_max"] < 1.7 and plain.summary["vorticity_max"] > 2.5
    outside = abs(clean.fields["points"][:, 1]) > 1.35
    assert abs(plain.fields["vorticity"][-1][outside]).max() > 5 * abs(clean.fields["vorticity"][-1][outside]).max()


def test_the_indicator_points_at_the_jumps(keelflow):
    run = keelflow.run("discontinuous-vortex", {"mesh.n": 30, "time.dt": 0.02, "time.end": 0.1})
    squares = run.fields["error_indicator"][-1].reshape(30, 30, 2).sum(axis=2)
    x, y = np.meshgrid(*2 * [np.linspace(-1.45, 1.45, 30)])
    radius = np.hypot(x, y)
    assert squares[abs(radius - 0.5) < 0.1].mean() > 50 * squares[radius > 1.3].mean()


def test_a_force_drives_the_mean_flow_and_the_vorticity_from_rest(keelflow):
    # A shear that grows linearly in time under its own force; the gradient in the force does nothing.
    force = ["0.5 + sin(2*pi*y)*(1 + 4*pi^2*nu*t) + cos(2*pi*x)", "0"]
    sets = {"flow.initial": [0, 0], "flow.force": force, "exact.velocity": ["t*(0.5 + sin(2*pi*y))", 0]}
    run = keelflow.run(DRIFTING, sets | {"exact.vorticity": "-2*pi*t*cos(2*pi*y)", "scheme.order": 2})
    assert run.summary["error"]["velocity"] < 2e-3 and run.summary["error"]["vorticity"] < 1e-2


def test_without_advection_the_cells_decay_in_place(keelflow):
    exact = "2*k*a*sin(k*x)*sin(k*y)"
    run = keelflow.run(DRIFTING, {"flow.advection": False, "exact.vorticity": exact, "mesh.n": 32})
    assert run.summary["error"]["vorticity"] < 0.03 and run.summary["estimator"]["r1"] == 0


@pytest.mark.parametrize("domain", DOMAINS)
def test_all_solvers_agree(keelflow, domain):
    sets = DOMAINS[domain] | {"mesh.n": [14, 9], "solver.rtol": 1e-12, "time.end": 0.05}
    transform = keelflow.run(DRIFTING, sets, ranks=3)
    assert_same_history(keelflow.run(DRIFTING, sets | {"solver.kind": "direct"}), transform)
    assert_same_history(keelflow.run(DRIFTING, sets, ranks=2, args=["--", "-poisson_pc_type", "gamg"]), transform)


def test_large_steps_move_to_a_stronger_preconditioner(keelflow):
    sets = {"mesh.n": 32, "time.dt": 3, "time.end": 9, "time.theta": 1, "solver.rtol": 1e-12}
    auto, split = (keelflow.run(MIXING, sets | {"solver.kind": kind}, ranks=2) for kind in ("auto", "fieldsplit"))
    assert (auto.summary["solver"]["kind"], split.summary["solver"]["kind"]) == ("direct", "fieldsplit")
    assert_same_history(split, auto, 1e-6)


@pytest.mark.parametrize("stabilization", ["crosswind", "shock-capturing"])
def test_threads_agree(keelflow, stabilization):
    sets = {"mesh.n": 72, "scheme.gamma": 0.01, "scheme.stabilization": stabilization, "time.dt": 0.002}
    one, two = (keelflow.run(MIXING, sets | {"time.end": 0.01}, threads=threads) for threads in (1, 2))
    assert_same_history(two, one)


@pytest.mark.parametrize("sets", [{}, {"scheme.order": 2, "scheme.stabilization": "shock-capturing"}])
def test_a_rank_may_own_nothing(keelflow, sets):
    sets = sets | DOMAINS["box"] | {"mesh.n": [1, 1], "time.dt": 0.05, "flow.initial": ["y*y", "x"]}
    # The velocity at the four corners is round-off, and so is its change.
    assert_same_history(keelflow.run(DRIFTING, sets, ranks=5), keelflow.run(DRIFTING, sets), ignored=["change"])


@pytest.mark.parametrize("case", ["taylor-green", "gresho"])
def test_the_cases_of_other_schemes_run(keelflow, case):
    run = keelflow.run(case, {"scheme.name": "vorticity", "scheme.order": 2, "mesh.n": 32, "time.cfl": 0.4})
    assert run.summary["error"]["velocity"] < 0.05


ROTATION = """
flow = { viscosity = 0, initial = ["-y", "x"] }
boundary.rest.type = "slip"
scheme = { name = "vorticity", order = 2 }
time = { dt = 0.05, end = 1 }
exact = { velocity = ["-y", "x"], vorticity = 2 }
"""


def test_a_disc_keeps_its_rigid_rotation(keelflow):
    disc = mapped_square(keelflow, lambda x, y: (x * np.sqrt(1 - y * y / 2), y * np.sqrt(1 - x * x / 2)))
    error = keelflow.run(ROTATION, {"mesh.file": disc}, ranks=2).summary["error"]
    assert error["vorticity"] < 1e-8 and error["velocity"] < 0.02


@pytest.mark.parametrize(
    ("periodic", "hole", "bend", "words"),
    [([], True, 0, "hole"), (["x"], True, 0, "hole"), (["x", "y"], True, 0, "hole"), (["x"], False, 0.1, "straight")],
)
def test_holes_and_bent_channels_are_refused(keelflow, periodic, hole, bend, words):
    mesh = mapped_square(keelflow, lambda x, y: (x, y + bend * x * x), hole)
    assert words in keelflow.run(ROTATION, {"mesh.file": mesh, "mesh.periodic": periodic}, ranks=2, code=2).error


@pytest.mark.parametrize(
    ("case", "sets", "words"),
    [
        ("taylor-green-3d", {"scheme.name": "vorticity", "mesh.n": 3}, "3D"),
        ("kelvin-helmholtz", {"mesh.cell": "quad"}, "quads"),
        ("kelvin-helmholtz", {"boundary.ymin.type": "wall"}, "no-slip"),
        ("kelvin-helmholtz", {"boundary.ymax.type": "outflow"}, "open boundary"),
        ("kelvin-helmholtz", {"monitor.forces": ["ymin"]}, "no pressure"),
        ("kelvin-helmholtz", {"time.steady": True}, "steady"),
    ],
)
def test_refusals_name_another_scheme(keelflow, case, sets, words):
    message = keelflow.check(case, sets, code=2).error
    assert words in message and 'scheme.name = "afc"' in message


def test_settings_without_effect_are_reported(keelflow):
    sets = {"scheme.stabilization": "monotone", "scheme.gamma1": 1, "time.theta": 1}
    warnings = keelflow.check("kelvin-helmholtz", sets).stderr
    assert "scheme.gamma1: ignored" in warnings and "time.theta: ignored" in warnings
