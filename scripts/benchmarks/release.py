"""The jobs beside the first release."""

from collections.abc import Callable
from functools import partial

from flows import DELAUNAY, DELAUNAY_DT, DRIFT, QUADS, cube, fine, hybrid_vortices, shear_layer
from runner import FIRST_RELEASE, Record, Runner
from table import Rows, agree, faster, in_turns, job, seconds, shown, stepping, whole_time

# The steps of a flow that takes a tenth of a second or more for each.
FEW_STEPS = 30
# The steps of one that takes two milliseconds, which the host's noise would otherwise drown.
MANY_STEPS = 1000
ACCURATE = ["taylor-green", "scheme.name=hybrid", "scheme.order=5", "flow.viscosity=0.01"]
ACCURATE += ["time.euler_steps=0", "time.convection=extrapolated"]
# Every flow that the first release's own jobs time, and the time that counts.
RELEASED_FLOWS: dict[str, tuple[list[str], Callable[[Record], float]]] = {
    "Taylor-Green, quads, n = 256": (["taylor-green", *QUADS, *stepping(1 / 512)], seconds),
    "Gresho, n = 256": (["gresho", "mesh.n=256", *stepping(1 / 512)], seconds),
    "Drifting Taylor-Green, n = 256": (["taylor-green", *DRIFT, *stepping(1 / 512)], seconds),
    "Taylor-Green, Delaunay": (["taylor-green", *DELAUNAY, *stepping(DELAUNAY_DT)], seconds),
    "Gresho, n = 128, dt = 1": (["gresho", "mesh.n=128", *stepping(1, FEW_STEPS)], seconds),
    "Hybrid Taylor-Green": (hybrid_vortices(), seconds),
    "Hybrid Taylor-Green, `direct`": ([*hybrid_vortices(FEW_STEPS), "solver.kind=direct"], seconds),
    "Shear layer": (shear_layer(MANY_STEPS), seconds),
    "Taylor-Green, n = 1024": (fine(FEW_STEPS), seconds),
    "3D Taylor-Green, 64^3": (cube(64, FEW_STEPS), seconds),
    "3D Taylor-Green, 128^3": (cube(128, FEW_STEPS), seconds),
    "Order 5, to an error of 1e-4": ([*ACCURATE, "mesh.n=4", "time.dt=0.05"], whole_time),
    "Order 5, to an error of 1e-6": ([*ACCURATE, "mesh.n=10", "time.dt=0.008"], whole_time),
}


@job
def first_release(runner: Runner) -> Rows:
    for title, (flow, time) in RELEASED_FLOWS.items():
        layouts = {"1 rank": (1, 1), "2 ranks": (2, 1)} | ({"2 threads": (1, 2)} if flow == fine(FEW_STEPS) else {})
        for layout, (ranks, threads) in layouts.items():
            run = partial(runner.keelflow, *flow, ranks=ranks, threads=threads)
            ours, theirs = in_turns([run, partial(run, binary=runner.first_release())], time)
            agree(ours["energy"]["final"], theirs["energy"]["final"], f"the energy of {title}")
            yield faster(f"{title}, {layout}", ours, FIRST_RELEASE, theirs, 0.95, time)


@job
def avx2(runner: Runner) -> Rows:
    run = partial(runner.keelflow, "taylor-green", *QUADS, *stepping(1 / 512))
    ours, theirs = in_turns([partial(run, simd="avx2"), partial(run, binary=runner.first_release(avx2=True))])
    agree(ours["energy"]["loss_percent"], theirs["energy"]["loss_percent"], "the energy loss")
    yield faster("Taylor-Green, n = 256, AVX2", ours, FIRST_RELEASE, theirs, 1.4)


@job
def leaps(runner: Runner) -> Rows:
    for n, target in ((128, 1), (256, 2), (512, 2)):
        run = partial(runner.keelflow, "gresho", f"mesh.n={n}", "exact={}", *stepping(1, 14), ranks=2)
        ours, theirs = in_turns([run, partial(run, binary=runner.first_release())], per_step_from_the_start)
        same = (ours["energy"]["final"], theirs["energy"]["final"])
        agree(*same, "the energy after 14 large steps")
        yield faster(f"Gresho, n = {n}, dt = 1, 2 ranks", ours, FIRST_RELEASE, theirs, target, per_step_from_the_start)


def per_step_from_the_start(record: Record) -> float:
    return (record["wall"]["total"] - record["wall"]["setup"]) / record["steps"]


@job
def build(runner: Runner) -> Rows:
    ours, theirs = in_turns([partial(runner.clean_build, commit) for commit in ("HEAD", FIRST_RELEASE)], whole_time)
    times = [shown(ours, whole_time), f"{FIRST_RELEASE}: {shown(theirs, whole_time)}"]
    yield ["A clean release build", *times, f"{whole_time(ours) / whole_time(theirs):.2f}", "at most 0.67"]
