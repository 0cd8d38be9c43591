"""keelflow's speed and memory beside its peers', as ratios within one run. It needs two idle cores."""

import argparse
import re
import tempfile
import time
from functools import partial
from pathlib import Path

import geometry  # noqa: F401
import numpy as np
import release  # noqa: F401
from flows import DELAUNAY, DELAUNAY_DT, DRIFT, QUADS, cube, fine, hybrid_vortices, shear_layer
from runner import FLOWS, Record, Runner
from table import JOBS, STEPS, Rows, agree, at_most, faster, in_turns, job, seconds, stepping, whole_time

# A peer that factorises in every step takes the same time in each, so a few will do.
LU_STEPS = 12


def same_loss(ours: Record, theirs: Record, title: str) -> None:
    start = ours["energy"]["initial"]
    agree(start - ours["energy"]["final"], start - theirs["energy"], f"the energy loss of {title}")


def beside_mumps(runner: Runner, title: str, case: str, sets: list[str], dt: float, target: float) -> list[str]:
    options = ["--dt", dt, "--viscosity", 0 if case == "gresho" else 1e-5, "--steps", LU_STEPS]
    options += ["--extrapolated"] * ("time.convection=extrapolated" in sets)
    ours, theirs = in_turns(
        [partial(runner.keelflow, case, *sets, *stepping(dt)), partial(runner.lu_every_step, case, sets, *options)]
    )
    same_loss(runner.keelflow(case, *sets, *stepping(dt, LU_STEPS)), theirs, title)
    return faster(title, ours, "MUMPS every step", theirs, target)


@job
def taylor_green(runner: Runner) -> Rows:
    yield beside_mumps(runner, "Taylor-Green, quads, n = 256", "taylor-green", QUADS, 1 / 512, 200)


@job
def ngsolve(runner: Runner) -> Rows:
    run = partial(runner.keelflow, "taylor-green", *QUADS, *stepping(1 / 512))
    ours, theirs = in_turns([run, partial(runner.peer, "ngsolve_q1q1.py")])
    at_most({"our error": ours["error"]["velocity"], "the peer's error": theirs["velocity_error"]}, 1e-3)
    yield faster("Taylor-Green, quads, n = 256", ours, "NGSolve Q1Q1", theirs, 25)


@job
def gresho(runner: Runner) -> Rows:
    yield beside_mumps(runner, "Gresho, n = 256", "gresho", ["mesh.n=256"], 1 / 512, 80)


@job
def drift(runner: Runner) -> Rows:
    yield beside_mumps(runner, "Drifting Taylor-Green, n = 256", "taylor-green", DRIFT, 1 / 512, 60)


@job
def delaunay(runner: Runner) -> Rows:
    yield beside_mumps(runner, "Taylor-Green, Delaunay, 65,000 nodes", "taylor-green", DELAUNAY, DELAUNAY_DT, 25)


@job
def large_steps(runner: Runner) -> Rows:
    run = partial(runner.keelflow, "gresho", "mesh.n=128", ranks=2)
    options = ["--dt", 1, "--viscosity", 0, "--package", "umfpack", "--steps", 20]
    peer = partial(runner.lu_every_step, "gresho", ["mesh.n=128"], *options, cores=2)
    # Our steps are cheaper until the flow turns chaotic, after which no two solvers agree in detail.
    ours, theirs = in_turns([partial(run, *stepping(1, 200)), peer])
    same_loss(run(*stepping(1, 20)), theirs, "20 large steps")
    yield faster("Gresho, n = 128, dt = 1, 2 cores", ours, "UMFPACK every step", theirs, 2.5)


@job
def hybrid(runner: Runner) -> Rows:
    run, title = partial(runner.keelflow, *hybrid_vortices()), "Hybrid Taylor-Green, k = 2, n = 64"
    peer = partial(runner.peer, "ngsolve_hybrid.py", "--steps", STEPS)
    ours, theirs, direct = in_turns([run, peer, partial(run, "solver.kind=direct")])
    agree(ours["error"]["velocity"], theirs["velocity_error"], "the velocity's error", 0.05)
    agree(ours["error"]["velocity"], direct["error"]["velocity"], "the velocity's error")
    yield faster(title, ours, "NGSolve, condensed", theirs, 6)
    yield faster(title, ours, "`direct`", direct, 3)


@job
def vorticity(runner: Runner) -> Rows:
    run = partial(runner.keelflow, *shear_layer())
    ours, theirs = in_turns([run, partial(runner.peer, "freefem_shear_layer.edp", "-n", 160, "-steps", STEPS)])
    agree(ours["drift"], theirs["drift"], "the drift of the vorticity", 0.02)
    yield faster("Shear layer, n = 160", ours, "FreeFem++", theirs, 10)


@job
def cores(runner: Runner) -> Rows:
    runs = [partial(runner.keelflow, *fine(), ranks=r, threads=t) for r, t in [(1, 1), (2, 1), (1, 2)]]
    alone, ranks, threads = in_turns(runs)
    for two in (ranks, threads):
        agree(two["energy"]["final"], alone["energy"]["final"], "the energy on two cores", 1e-8)
    yield faster("Taylor-Green, n = 1024, 2 ranks", ranks, "1 rank", alone, 1.6)
    yield faster("Taylor-Green, n = 1024, 2 threads", threads, "1 thread", alone, 1.3)


@job
def growth(runner: Runner) -> Rows:
    for title, large, beside, small in (
        ("n = 1024", fine(), "n = 256", ["taylor-green", *QUADS, *stepping(1 / 512)]),
        ("128^3", cube(128), "64^3", cube(64)),
    ):
        best = in_turns([partial(runner.keelflow, *flow) for flow in (large, small)])
        cost, coarse = (1e9 * seconds(record) / record["unknowns"] for record in best)
        yield [
            f"Time per unknown, {title}",
            f"{cost:.3g} ns",
            f"{beside}: {coarse:.3g} ns",
            f"{cost / coarse:.3g}",
            "at most 2",
        ]


@job
def memory(runner: Runner) -> Rows:
    def peak(n: int, steps: int = 10, ranks: int = 1) -> float:
        return runner.keelflow("taylor-green", f"mesh.n={n}", *stepping(0.5 / n, steps), ranks=ranks)["memory"][
            "peak_rank_mb"
        ]

    largest = peak(2048)
    yield [
        "Bytes per unknown, n = 2048",
        f"{largest:.0f} MB",
        "",
        f"{largest * 2**20 / (3 * 2048**2):.0f}",
        "at most 800",
    ]
    report = runner.output([runner.binary, "check", "taylor-green", "--set", "mesh.n=2048"])
    number, unit = re.findall(r"([\d.]+) ([MG])B", report)[0]
    predicted = float(number) * (1024 if unit == "G" else 1)
    yield [
        "`check`, n = 2048",
        f"{predicted:.0f} MB",
        f"the run: {largest:.0f} MB",
        f"{predicted / largest:.2f}",
        "0.7 to 1.3",
    ]
    spread, alone = (peak(1024, ranks=ranks) - peak(16, ranks=ranks) for ranks in (8, 1))
    yield [
        "Largest of 8 ranks, n = 1024",
        f"{spread:.0f} MB",
        f"1 rank: {alone:.0f} MB",
        f"{spread / alone:.3f}",
        "at most 0.2",
    ]
    long, short = peak(96, 10_000), peak(96, 100)
    yield [
        "Memory after 10,000 steps",
        f"{long:.1f} MB",
        f"100 steps: {short:.1f} MB",
        f"{long / short:.3f}",
        "about 1",
    ]


@job
def accuracy(runner: Runner) -> Rows:
    """The whole time to an error on Taylor-Green at viscosity 0.01, with the cheapest settings found for each side."""
    common = ["scheme.name=hybrid", "scheme.order=5", "scheme.pressure_order=4", "scheme.alpha=50"]
    common += ["flow.viscosity=0.01", "time.method=bdf3"]
    for error, n, dt, peer in (
        (1e-4, 5, 0.125, "--order 6 --n 2 --dt 0.0625"),
        (1e-6, 9, 1 / 36, "--order 8 --n 2 --dt 0.008"),
    ):
        sets = [*common, f"mesh.n={n}", f"time.dt={dt}", f"solver.rtol={error / 40}"]
        run = partial(runner.keelflow, "taylor-green", *sets)
        ours, theirs = in_turns([run, partial(runner.peer, "ngsolve_best.py", *peer.split())], whole_time)
        at_most({"our error": ours["error"]["velocity"], "the peer's error": theirs["velocity_error"]}, error)
        yield faster(f"Time to an error of {error:.0e}", ours, "NGSolve", theirs, 0.2, whole_time)


def cylinder_errors(drag: float, lift: float, pressure_difference: float) -> list[float]:
    """Against John (2004)."""
    pairs = ((drag, 2.950922), (lift, 0.47795), (pressure_difference, -0.1116))
    return [abs(value / reference - 1) for value, reference in pairs]


def percentages(errors: list[float]) -> str:
    return ", ".join(f"{100 * error:.2g}%" for error in errors)


@job
def cylinder(runner: Runner) -> Rows:
    """The whole time of the cylinder 2D-3, to errors in drag, lift and pressure difference below the peer's."""
    mesh = runner.mesh("cylinder-graded", order=4, far=0.3, near=0.022, grow=0.4)
    run = partial(runner.keelflow, str(FLOWS / "cylinder-unsteady.toml"), f"mesh.file={mesh}", "solver.rtol=1e-6")
    ours, theirs = in_turns([run, partial(runner.peer, "ngsolve_cylinder.py")], whole_time)
    history = np.genfromtxt(runner.out / "history.csv", delimiter=",", names=True, deletechars="")
    drag, lift = (20 * float(np.nanmax(history[f"force.cylinder.{axis}"])) for axis in "xy")
    front, back = (ours["probes"][name]["pressure"] for name in ("front", "back"))
    errors = cylinder_errors(drag, lift, front - back)
    limits = cylinder_errors(theirs["drag"], theirs["lift"], theirs["pressure_difference"])
    for what, error, limit in zip(("drag", "lift", "pressure difference"), errors, limits, strict=True):
        at_most({f"the peer's error in the {what}": limit}, 0.02)
        at_most({f"our error in the {what}": error}, limit)
    peer = f"NGSolve, to {percentages(limits)}"
    yield faster(f"Cylinder 2D-3, to {percentages(errors)}", ours, peer, theirs, 2, whole_time)


def stream_rate(size: int) -> float:
    """The bytes per second that a = b + c reads and writes on one core, over `size` bytes in all."""
    a, b, c = np.ones((3, size // 24))
    times = []
    for _ in range(20):
        start = time.perf_counter()
        np.add(b, c, out=a)
        times.append(time.perf_counter() - start)
    return size / float(np.median(times))


@job
def bandwidth(runner: Runner) -> Rows:
    run = runner.keelflow(*fine(), petsc="-log_view")
    vertices = run["unknowns"] / 3
    stream = stream_rate(int(200 * vertices))
    calls, total = map(float, re.findall(r"^MatMult +(\d+) \S+ (\S+)", run["stdout"], re.MULTILINE)[0])
    # The bytes per vertex that must move: matrix values, column starts and vectors. The products come in threes.
    for title, moved, spent in (
        ("Assembly and measures", 225, run["wall"]["assembly"]),
        ("Products", 198, 3 * total / calls),
    ):
        rate = moved * vertices / spent
        yield [
            f"{title}, n = 1024",
            f"{rate / 1e9:.1f} GB/s",
            f"a = b + c: {stream / 1e9:.1f} GB/s",
            f"{rate / stream:.2f}",
            "",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"all by default: {', '.join(JOBS)}")
    names = parser.parse_args().jobs or list(JOBS)
    if unknown := [name for name in names if name not in JOBS]:
        parser.error(f"no job is called {unknown[0]}")
    print("| Job | keelflow | Beside | Ratio | Target |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        runner = Runner(Path(folder))
        for name in names:
            for row in JOBS[name](runner):
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
