"""The sparse LU of large steps: single precision gives the answers of double, and gives way to it where it must."""

import numpy as np
import pytest

# Few steps, since these flows are chaotic and amplify a difference in the last digits.
# The factors of the projected stabilisation leave its wide part out, so `direct` would be no reference for it.
INVISCID = {"flow.viscosity": 0, "scheme.pressure_stabilization": "becker-hansbo"}
LEAPS = {"mesh.n": 24, "time.dt": 4, "time.end": 12}


@pytest.fixture
def logged(keelflow):
    """Runs a case, and tells whether PETSc factorised anything, which it does in double precision only."""
    if "Single-precision LU: none" in keelflow("--version").stdout:
        pytest.skip("this build has no single-precision MUMPS")

    def run(case, sets, options="", **more):
        run = keelflow.run(case, sets, args=["--", "-log_view", *options.split()], **more)
        assert run.summary["solver"]["method"] == "lu" and "KSPSolve" in run.stdout
        return run, "MatLUFactorNum" in run.stdout

    return run


def difference(a, b, scale=1):
    a, b = (run.fields["velocity"][-1] for run in (a, b))
    return np.abs(a / scale - b).max() / np.abs(b).max()


@pytest.mark.parametrize(
    ("case", "sets", "layouts"),
    [
        ("gresho", LEAPS, [1, 2, 3]),
        ("gresho", {"mesh.n": 24, "mesh.pattern": "delaunay", "time.dt": 100, "time.end": 100}, [2]),
        ("gresho", {"mesh.n": 3, "mesh.cell": "quad", "time.dt": 100, "time.end": 200}, [10]),
        ("gresho", {"scheme.name": "hybrid", "mesh.n": 12, "time.dt": 4, "time.end": 12}, [1, 3]),
        ("kelvin-helmholtz", {"mesh.n": 40, "time.dt": 4, "time.end": 8}, [1, 3]),
        ("taylor-green-3d", {"mesh.n": 6, "time.dt": 500, "time.end": 1000} | INVISCID, [2]),
    ],
    ids=["afc", "delaunay", "more-ranks-than-cells", "hybrid", "vorticity", "3d"],
)
def test_single_precision_factors_give_the_direct_solution(logged, case, sets, layouts):
    direct, in_double = logged(case, sets | {"solver.kind": "direct"})
    assert in_double
    for ranks in layouts:
        auto, in_double = logged(case, sets | {"solver.rtol": 1e-12}, ranks=ranks)
        assert not in_double and difference(auto, direct) < 1e-8


@pytest.mark.parametrize("shape", [["x", "y"], ["x + 0.4*y", "y - 0.4*x"], ["x", "y*(1.3 - x^2)"]], ids=str)
def test_the_factors_hold_what_a_slip_wall_couples(logged, shape):
    walls = {f"boundary.{side}.type": "slip" for side in ("xmin", "xmax", "ymin", "ymax")}
    sets = LEAPS | walls | {"mesh.periodic": [], "mesh.map": shape, "flow.viscosity": 1e-3, "exact": "{}"}
    run, in_double = logged("gresho", sets | {"time.dt": 12}, ranks=2)
    assert not in_double and run.history["iterations"][1] <= 3


def test_low_rank_factors_of_a_fine_mesh_solve_in_a_few_iterations(logged):
    run, in_double = logged("gresho", {"mesh.n": 344, "exact": "{}", "time.dt": 1, "time.end": 1}, ranks=2)
    assert not in_double and run.history["iterations"][1] <= 8
    assert abs(run.history["budget.residual"][1]) < 1e-9 * run.history["energy"][0]


@pytest.mark.parametrize(("dt", "is_double", "most"), [(1200, False, 25), (2400, True, 2)])
def test_the_precision_of_a_huge_step_is_right_from_the_start(logged, dt, is_double, most):
    run, in_double = logged("gresho", {"mesh.n": 128, "exact": "{}", "time.dt": dt, "time.end": dt}, ranks=2)
    assert in_double == is_double and run.history["iterations"][1] <= most


def in_units(speed):
    """The same step of the same flow, where velocities are `speed` times as large."""
    flow = {"flow.initial": [f"-y*spin*{speed}", f"x*spin*{speed}"], "scheme.omega": 0.5 / speed}
    return flow | {"mesh.n": 24, "time.dt": 50 / speed, "time.end": 50 / speed}


@pytest.mark.parametrize("speed", [1e-9, 1e9])
def test_the_pivots_do_not_depend_on_the_units(logged, speed):
    (plain, _), (scaled, in_double) = (logged("gresho", in_units(s), ranks=2) for s in (1, speed))
    assert not in_double and difference(scaled, plain, speed) < 1e-6
    assert scaled.history["iterations"][-1] == plain.history["iterations"][-1] <= 3


@pytest.mark.parametrize("speed", [1e-45, 1e45])
def test_double_precision_takes_over_beyond_the_range_of_single(logged, speed):
    (plain, _), (scaled, in_double) = (logged("gresho", in_units(s), ranks=2) for s in (1, speed))
    assert in_double and difference(scaled, plain, speed) < 1e-6


def test_factors_that_serve_all_steps_are_in_double_precision(logged):
    # One matrix serves all steps, and so few iterations leave LU as the only method.
    sets = {"flow.advection": False, "solver.max_iterations": 4, "time.steady": False, "time.dt": 1e3, "time.end": 6e4}
    run, in_double = logged("cavity", sets | {"mesh.n": 32, "time.theta": 0.5, "scheme.omega": 20})
    assert in_double and run.history["iterations"][2:].max() == 1


@pytest.mark.parametrize("options", ["-direct_mat_mumps_icntl_7 0", "-ksp_type gmres -ksp_pc_side right"])
def test_options_that_single_precision_cannot_serve_get_double(logged, options):
    run, in_double = logged("gresho", LEAPS, options, ranks=2)
    assert in_double and "warning" not in run.stderr
    assert difference(run, logged("gresho", LEAPS | {"solver.kind": "direct"})[0]) < 1e-6


def test_a_steady_answer_depends_on_neither_the_solver_nor_its_tolerance(keelflow):
    sets = {"scheme": '{name = "afc"}', "mesh.n": [75, 10], "constants.Re": 400, "solver.max_iterations": 1000}
    settings = [{"solver.kind": "direct"}, {"solver.kind": "fieldsplit"}, {"solver.rtol": 1e-3}]
    direct, *others = (keelflow.run("backward-step", sets | more).summary["energy"]["final"] for more in settings)
    assert others == pytest.approx([direct] * 2, rel=1e-6)


def test_a_solve_that_measures_no_residual_is_no_solve(keelflow):
    options = ["--", "-ksp_type", "richardson", "-ksp_norm_type", "none", "-ksp_max_it", 1]
    run = keelflow.run("cavity", {"mesh.n": 16, "time": "{dt = 0.02, end = 0.1}"}, args=options, code=1)
    assert "test of the residual" in run.error


def test_an_absolute_tolerance_does_not_end_a_steady_solve_early(keelflow):
    runs = (keelflow.run("cavity", {"mesh.n": 16}, args=args) for args in ([], ["--", "-ksp_atol", 1e-2]))
    tight, loose = (run.summary["energy"]["final"] for run in runs)
    assert loose == pytest.approx(tight, rel=1e-5)
