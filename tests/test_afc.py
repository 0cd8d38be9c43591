"""The afc scheme on periodic boxes: published values, discrete identities, and the solvers' agreement."""

import numpy as np
import pytest
from edges import Edges

# A flow with no symmetry, no viscosity and some divergence.
ROUGH = {
    "mesh.n": 9,
    "flow.viscosity": 0,
    "flow.initial": ["0.3 + sin(k*y + 1) + 0.5*random(1)", "cos(k*x)*sin(k*y + 2) + 0.5*random(2)"],
    "time.dt": 0.02,
    "time.end": 0.1,
    "solver.rtol": 1e-13,
}
ROUGH_3D = """
[mesh]
cell = "tet"
n = [5, 4, 3]
max = [1, 0.8, 0.7]
periodic = ["x", "y", "z"]
[flow]
viscosity = 0.01
initial = ["0.3 + random(1)", "random(2)", "random(3)"]
[time]
dt = 0.02
end = 0.06
[solver]
rtol = 1e-13
"""


def same_fields(a, b, tolerance=1e-9):
    for name in ("velocity", "pressure"):
        assert np.abs(a.fields[name] - b.fields[name]).max() < tolerance * np.abs(a.fields[name]).max(), name


@pytest.mark.parametrize(
    ("case", "cell", "mass", "published"),
    [
        ("taylor-green", "triangle", "consistent", [1.90e-2, 1.37e-3]),
        ("taylor-green", "quad", "lumped", [2.00e-3, 9.77e-4]),
        ("gresho", "triangle", "lumped", [1.72e-2, 6.09e-3]),
        ("gresho", "quad", "consistent", [1.44e-2, 5.55e-3]),
    ],
)
def test_the_errors_of_hajduk_et_al(keelflow, case, cell, mass, published):
    sets = {"mesh.n": 32, "mesh.cell": cell, "scheme.mass": mass, "scheme.quadrature": "low"}
    summary = keelflow.run(case, sets, ranks=2).summary
    assert [summary["error"]["velocity"], summary["error"]["pressure"]] == pytest.approx(published, rel=0.01)
    assert summary["energy"]["largest_rise"] <= 0


def test_the_default_quadrature_gives_the_true_errors(keelflow):
    error = keelflow.run("taylor-green", {"mesh.n": 16, "mesh.cell": "quad"}).summary["error"]
    assert [error["velocity"], error["pressure"]] == pytest.approx([9.363e-3, 7.217e-3], rel=0.005)


@pytest.mark.parametrize(
    "sets",
    [{}, {"mesh.cell": "quad", "scheme.mass": "consistent"}, {"mesh.pattern": "delaunay", "mesh.n": 6}],
    ids=["triangles", "quads", "delaunay"],
)
def test_each_step_keeps_the_energy_and_momentum_identities(keelflow, sets):
    run = keelflow.run("taylor-green", ROUGH | {"output.every": 0.02} | sets, ranks=3)
    edges, dt = Edges(run), 0.02
    u, p = edges.field("velocity"), edges.field("pressure")
    mass = edges.mass if "scheme.mass" in sets else np.diag(edges.lumped)
    energy = np.einsum("sik,ij,sjk->s", u, mass, u) / 2
    assert run.history["energy"] == pytest.approx(energy, rel=1e-12)

    def square(q):
        return -q @ edges.stabilization(0.5) @ q

    for s in range(1, 5):
        stored = dt / 4 * (square(p[s + 1]) - square(p[s]))
        assert energy[s + 1] - energy[s] + stored == pytest.approx(-dt / 4 * square(p[s + 1] + p[s]), abs=1e-12)
        gain = dt / 2 * np.einsum("jl,ijk,ik->l", (u[s] + u[s + 1]) / 2, edges.c, u[s])
        assert np.abs(gain).max() > 1e-8
        assert edges.lumped @ (u[s + 1] - u[s]) == pytest.approx(-gain, abs=1e-12)


@pytest.mark.parametrize(
    ("sets", "methods"),
    [
        ({"scheme.mass": "consistent"}, ["fourier"]),
        ({"solver.fourier": False}, ["cholesky"]),
        ({"mesh.pattern": "union-jack", "mesh.n": 8, "time.theta": 1, "flow.viscosity": 0.1}, ["cholesky"]),
        ({"mesh.cell": "quad", "mesh.n": 16, "time.dt": 0.5, "time.end": 1}, ["commutator"]),
    ],
)
def test_the_field_split_equals_the_direct_solver(keelflow, sets, methods):
    split, direct = (
        keelflow.run("taylor-green", ROUGH | sets | {"solver.kind": kind}, ranks=2) for kind in ("fieldsplit", "direct")
    )
    assert [split.summary["solver"]["kind"], direct.summary["solver"]["kind"]] == ["fieldsplit", "direct"]
    assert split.summary["solver"]["method"] in methods
    same_fields(split, direct)


@pytest.mark.parametrize(
    ("case", "sets", "layouts"),
    [
        ("taylor-green", ROUGH | {"mesh.n": [11, 7], "scheme.diffusion": "limited"}, [(2, 1), (3, 2), (5, 1)]),
        ("taylor-green", ROUGH | {"mesh.n": [136, 128], "time.dt": 0.002, "time.end": 0.004}, [(1, 2)]),
        ("taylor-green", ROUGH | {"mesh.pattern": "delaunay", "mesh.n": 4, "mesh.refine": 2}, [(3, 1)]),
        ("taylor-green", ROUGH | {"mesh.cell": "quad", "mesh.n": 3}, [(10, 1)]),
        (ROUGH_3D, {}, [(3, 1)]),
    ],
    ids=["box", "threads", "refined", "more-ranks-than-cells", "3d"],
)
def test_ranks_and_threads_do_not_change_the_result(keelflow, case, sets, layouts):
    serial = keelflow.run(case, sets)
    for ranks, threads in layouts:
        same_fields(serial, keelflow.run(case, sets, ranks=ranks, threads=threads))


@pytest.mark.parametrize("cell", ["tet", "hex"])
@pytest.mark.usefixtures("full_petsc")
def test_the_transform_inverts_the_schur_complement_exactly(keelflow, cell):
    sets = {"mesh.cell": cell, "flow.advection": False, "scheme.mass": "consistent", "solver.rtol": 1e-9}
    exact_velocity = ["--", "-fieldsplit_u_pc_type", "lu"]
    summary = keelflow.run(ROUGH_3D, sets, ranks=2, args=exact_velocity).summary
    assert (summary["solver"]["method"], summary["solver"]["mean_iterations"]) == ("fourier", 1)


@pytest.mark.parametrize(("convection", "order"), [("extrapolated", 2), ("lagged", 1)])
def test_the_order_in_time_on_a_drifting_vortex(keelflow, convection, order):
    drifting = {
        "mesh.n": 24,
        "flow.initial": ["1 + sin(k*x)*sin(k*y)", "0.5 + cos(k*x)*cos(k*y)"],
        "time.convection": convection,
        "time.end": 0.25,
    }
    u = [keelflow.run("taylor-green", drifting | {"time.dt": f"1/{n}"}).fields["velocity"][-1] for n in (128, 256, 512)]
    assert np.log2(np.linalg.norm(u[0] - u[1]) / np.linalg.norm(u[1] - u[2])) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(("case", "most"), [("taylor-green", 4), ("gresho", 6)])
def test_the_default_solver_takes_few_iterations_and_matches_a_tight_solve(keelflow, case, most):
    default, tight = (keelflow.run(case, sets).summary for sets in ({}, {"solver.rtol": 1e-13}))
    assert default["solver"]["mean_iterations"] <= most
    for group, name in (("error", "velocity"), ("error", "pressure"), ("energy", "loss_percent")):
        assert default[group][name] == pytest.approx(tight[group][name], rel=1e-3)


def test_a_bare_first_iteration_changes_neither_the_result_nor_the_count(keelflow):
    sets = {"mesh.n": 64, "mesh.cell": "quad", "time.end": 0.3}
    bare, plain = (keelflow.run("taylor-green", sets, ranks=2, args=a) for a in ([], ["--", "-ksp_type", "fgmres"]))
    same_fields(bare, plain, 1e-6)
    assert bare.history["iterations"].mean() == pytest.approx(plain.history["iterations"].mean(), abs=0.3)


def test_one_step_of_a_thousand_gives_table_8(keelflow):
    summary = keelflow.run("gresho", {"mesh.n": 128, "time.dt": 1000, "time.end": 1000}, ranks=2).summary
    assert summary["solver"]["kind"] == "direct"
    assert summary["max_speed"] == pytest.approx(0.929, abs=0.005)
    assert summary["energy"]["loss_percent"] == pytest.approx(7.65, abs=0.05)


def test_large_steps_stay_bounded(keelflow):
    run = keelflow.run("gresho", {"mesh.n": 32, "time.dt": 1, "time.end": 100})
    assert run.history["energy"].max() == run.history["energy"][0]


def test_auto_falls_back_with_a_message_and_fieldsplit_does_not(keelflow):
    sets = ROUGH | {"solver.max_iterations": 3}
    run = keelflow.run("taylor-green", sets, ranks=2)
    assert run.stderr.count("falling back to the direct solver") == 1
    same_fields(run, keelflow.run("taylor-green", ROUGH))
    failed = keelflow.run("taylor-green", sets | {"solver.kind": "fieldsplit"}, ranks=2, code=1)
    assert "did not converge" in failed.error


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ("-ksp_type gcr", "type: gcr"),
        ("-fieldsplit_p_pc_type gamg", "type: fieldsplit"),
        ("-fieldsplit_p_upper_ksp_type richardson -fieldsplit_p_upper_ksp_max_it 2", "factorization FULL"),
        ("-pc_type lu", "assembled matrix"),
    ],
)
def test_petsc_options_reach_the_solver(keelflow, request, options, shown):
    if options == "-pc_type lu":
        request.getfixturevalue("full_petsc")
    run = keelflow.run("taylor-green", ROUGH, ranks=2, args=["--", "-ksp_view", *options.split()])
    assert shown in run.stdout and "warning" not in run.stderr
    same_fields(run, keelflow.run("taylor-green", ROUGH))


@pytest.mark.parametrize("mass", ["lumped", "consistent"])
def test_the_default_split_is_the_full_factorisation_with_two_inner_solves(keelflow, mass):
    sets = ROUGH | {"scheme.mass": mass, "solver.kind": "fieldsplit"}
    reasons = ["--", "-fieldsplit_u_ksp_converged_reason", "-fieldsplit_p_ksp_converged_reason"]
    default = keelflow.run("taylor-green", sets, ranks=2, args=reasons)
    assert default.stdout.count("fieldsplit_u_ solve") == default.stdout.count("fieldsplit_p_ solve") > 0
    full, lower = (
        keelflow.run("taylor-green", sets, ranks=2, args=["--", "-pc_fieldsplit_schur_fact_type", kind])
        for kind in ("full", "lower")
    )
    same_fields(default, full)
    ours, petscs, triangular = (run.history["iterations"].sum() for run in (default, full, lower))
    assert ours <= 1.2 * petscs and ours < triangular


def test_a_wrong_petsc_option_gets_one_message(keelflow):
    assert (
        "nonsense" in keelflow.run("taylor-green", ROUGH, ranks=2, args=["--", "-ksp_type", "nonsense"], code=1).error
    )


@pytest.mark.parametrize("case", ["taylor-green", "gresho"])
def test_automatic_omega_loses_no_more_energy_than_the_papers(keelflow, case):
    sets = {"mesh.n": 16, "scheme.pressure_stabilization": "becker-hansbo"}
    auto, paper = (keelflow.run(case, sets | {"scheme.omega": omega}).summary for omega in ("auto", 0.5))
    assert auto["energy"]["loss_percent"] <= paper["energy"]["loss_percent"]
