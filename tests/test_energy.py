"""Where the afc scheme's energy goes: the budget, the nodal identity, flux correction, and the unstable baseline."""

import numpy as np
import pytest
from edges import Edges

TERMS = ["viscous", "pressure_stabilization", "numerical_diffusion", "time_scheme", "forcing", "boundary_flux"]
OPEN = """
[mesh]
cell = "triangle"
n = 6
[flow]
viscosity = "0.01*(1 + t)"
[boundary.xmin]
type = "velocity"
[boundary.xmax]
type = "outflow"
[boundary.ymin]
type = "slip"
[boundary.ymax]
type = "traction"
[boundary.rest]
type = "wall"
[time]
dt = 0.03
end = 0.2
euler_steps = 2
[solver]
rtol = 1e-13
"""


@pytest.mark.parametrize(
    ("cell", "mass", "diffusion"),
    [
        ("triangle", "lumped", "limited"),
        ("quad", "consistent", "upwind"),
        ("tet", "consistent", "limited"),
        ("hex", "lumped", "upwind"),
    ],
)
def test_the_budget_of_a_forced_open_flow_closes(keelflow, cell, mass, diffusion):
    dim = 3 if cell in ("tet", "hex") else 2
    vectors = {
        "flow.initial": ["random(1)", "random(2)", "random(3)"],
        "flow.force": ["sin(3*y + t)", "x", "1"],
        "boundary.xmin.value": ["(1 + t)*y", "0.2", "z"],
        "boundary.ymax.value": ["0.1*x", "-t", "0"],
    }
    sets = {key: value[:dim] for key, value in vectors.items()}
    history = keelflow.run(
        OPEN, sets | {"mesh.cell": cell, "scheme.mass": mass, "scheme.diffusion": diffusion}, ranks=3
    ).history
    terms = np.array([history[f"budget.{term}"][1:] for term in TERMS])
    assert np.all(np.abs(terms).max(axis=1) > 1e-5) and np.all(terms[:3] <= 0)
    assert terms.sum(axis=0) == pytest.approx(np.diff(history["energy"]), abs=1e-11)
    assert np.abs(history["budget.residual"]).max() < 1e-11
    assert history["weak_bv"][1:] == pytest.approx(-terms[:3].sum(axis=0).cumsum())


@pytest.mark.parametrize("seed", range(4))
def test_the_nodal_energy_identity_on_random_fields_and_meshes(keelflow, seed):
    """Equation (23) of Hajduk et al. One tiny backward Euler step gives u', and the rate of its energy at each node."""
    nu, omega, dt, random = 0.05, 0.5, 1e-7, np.random.default_rng(seed)
    mesh = [
        {"mesh.pattern": "delaunay", "mesh.seed": seed},
        {"mesh.cell": "quad", "mesh.max": [1, random.uniform(0.8, 1.2)]},
    ]
    sets = {
        "mesh.n": 5,
        "flow.viscosity": nu,
        "flow.initial": [f"random({seed})", f"random({seed + 10})"],
        "scheme.diffusion": "upwind",
        "time.dt": dt,
        "time.end": 3 * dt,
        "time.theta": 1,
        "output.every": dt,
        "solver.rtol": 1e-15,
        "solver.kind": "direct",
    }
    edges = Edges(keelflow.run("taylor-green", sets | mesh[seed % 2], ranks=1 + seed % 3))
    (before, u), p = edges.field("velocity")[-2:], edges.field("pressure")[-1]
    off = 1 - np.eye(len(p))
    dp, du, eta = p[None] - p[:, None], u[None] - u[:, None], (u**2).sum(axis=1) / 2
    a = np.einsum("ijk,ijk->ij", u[None] + u[:, None], edges.c) / 2
    d, stabilization = (np.abs(a) - nu * edges.stiffness) * off, omega * edges.mass * off
    assert (stabilization * dp - 2 * a).sum(axis=1) == pytest.approx(0, abs=1e-12)

    bernoulli = eta + p
    flux = (
        a * ((du**2).sum(axis=2) / 2 - bernoulli[None] - bernoulli[:, None])
        + np.einsum("ijk,ijk->ij", edges.c, du) * dp / 2
    )
    flux += d * (eta[None] - eta[:, None]) + stabilization * (p[None] ** 2 - p[:, None] ** 2) / 2
    sink = -d * (du**2).sum(axis=2) / 2 - stabilization * dp**2 / 2
    assert flux == pytest.approx(-flux.T, abs=1e-12) and np.all(sink <= 1e-15)
    rate = edges.lumped * (u * (u - before)).sum(axis=1) / dt
    assert rate == pytest.approx((flux + sink).sum(axis=1), abs=1e-4 * np.abs(rate).max())
    assert edges.lumped * edges.field("dissipation")[-1] == pytest.approx(sink.sum(axis=1), rel=1e-4)


def test_a_mesh_that_breaks_condition_18_gets_a_warning(keelflow):
    sets = {"mesh.cell": "quad", "time.end": 0.01}
    assert keelflow.run("taylor-green", sets | {"mesh.n": [16, 4]}, ranks=2).stderr.count("condition (18)") == 1
    assert "(18)" not in keelflow.run("taylor-green", sets | {"mesh.n": 4}).stderr


@pytest.mark.parametrize("cell", ["triangle", "quad"])
def test_the_limiter_keeps_second_order(keelflow, cell):
    sets = {"mesh.cell": cell, "scheme.diffusion": "limited"}
    coarse, fine = (keelflow.run("taylor-green", sets | {"mesh.n": n}).summary["error"]["velocity"] for n in (32, 64))
    assert np.log2(coarse / fine) > 1.7


def test_the_limiter_damps_wiggles_with_less_loss_than_upwinding(keelflow):
    runs = {
        kind: keelflow.run("double-shear-layer", {"mesh.n": 64, "scheme.diffusion": kind})
        for kind in ("none", "limited", "upwind")
    }
    # Vorticity is only carried along and diffused, so each half of the box keeps its own sign, but for wiggles.
    halves = {
        kind: run.fields["vorticity"][-1] * np.sign(run.fields["points"][:, 1] - 0.5) for kind, run in runs.items()
    }
    away = np.abs(np.abs(runs["none"].fields["points"][:, 1] - 0.5) - 0.25) < 0.2
    wiggles = {kind: -np.minimum(half[away], 0).mean() for kind, half in halves.items()}
    loss = {kind: run.summary["energy"]["loss_percent"] for kind, run in runs.items()}
    assert wiggles["limited"] < 0.5 * wiggles["none"]
    assert loss["none"] < loss["limited"] < 0.5 * loss["upwind"]


@pytest.mark.parametrize("solver", [{}, {"solver.fourier": False}, {"solver.kind": "direct"}], ids=str)
def test_galerkin_blows_up_and_keeps_its_history(keelflow, solver):
    sets = {"mesh.n": 16, "scheme.name": "galerkin", "scheme.mass": "consistent", "time.dt": 1 / 16, "time.end": 100}
    run = keelflow.run("gresho", sets | solver, ranks=2, code=1)
    assert run.summary["status"] == "failed" and "converge" not in run.error
    assert np.isfinite(run.history["energy"]).all() and run.history["energy"][-1] > 1e30
