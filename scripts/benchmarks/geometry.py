"""The jobs on walled boxes and Gmsh meshes: beside OpenFOAM, on more ranks, and for steady flows in 3D."""

from functools import partial

from runner import FLOWS, Record, Runner
from table import Rows, agree, faster, in_turns, iterations, job, seconds, shown, stepping, whole_time

CYLINDER = str(FLOWS / "cylinder-3d.toml")
# The sizes of the cells far from the cylinder and at it, for about this many nodes.
SIZES = {7_000: (0.05, 0.0125), 100_000: (0.0195, 0.0045), 400_000: (0.0119, 0.00275)}


def cavity(n: int, dim: int, steps: int) -> list[str]:
    lid, probe = [1, 0, 0][:dim], [0.5, 0.75, 0.5][:dim]
    sets = [f"mesh.cell={['quad', 'hex'][dim - 2]}", f"mesh.n={n}", "constants.Re=1000", "time.steady=false"]
    return ["cavity", *sets, f"boundary.ymax.value={lid}", f"monitor.probes.centre={probe}", *stepping(0.5 / n, steps)]


def cylinder(runner: Runner, nodes: int) -> list[str]:
    far, near = SIZES[nodes]
    return [CYLINDER, f"mesh.file={runner.mesh('cylinder-3d', far=far, near=near)}"]


@job
def openfoam(runner: Runner) -> Rows:
    # The lid's layer is under two cells thick in 3D, so the two discretisations differ more there.
    for n, dim, target, within in ((256, 2, 4, 0.05), (512, 2, 6, 0.05), (48, 3, 1.5, 0.2)):
        options = ["--n", n, "--dim", dim, "--steps", 105, "--viscosity", 1e-3, "--dt", 0.5 / n]
        ours, theirs = in_turns(
            [partial(runner.keelflow, *cavity(n, dim, 105)), partial(runner.peer, "icofoam_cavity.py", *options)]
        )
        agree(ours["probes"]["centre"]["velocity"][0], theirs["u"], "the velocity under the lid", within)
        yield faster(f"Cavity, {n}^{dim}", ours, "icoFoam", theirs, target)


@job
def scalar(runner: Runner) -> Rows:
    run = partial(runner.keelflow, *cavity(256, 2, 105))
    dye = ["scalar.c.diffusivity=1e-4", "scalar.c.initial=if(x < 0.5, 1, 0)"]
    heat = ["scalar.T.diffusivity=nu", "boundary.ymax.scalars.T=1"]
    plain, *others = in_turns([run, partial(run, *dye), partial(run, *heat)])
    for title, ours in zip(("a front of dye", "a hot lid"), others, strict=True):
        agree(ours["energy"]["final"], plain["energy"]["final"], "the energy with a scalar", 1e-9)
        ratio = f"{seconds(ours) / seconds(plain):.2f}"
        yield [f"Cavity, 256^2, with {title}", shown(ours), f"No scalar: {shown(plain)}", ratio, "at most 1.4"]


def scaling_flows(runner: Runner) -> dict[str, tuple[list[str], list[str]]]:
    """Each flow, and the same on about a sixteenth of the nodes."""

    def hybrid(n: int) -> list[str]:
        return ["taylor-green", "scheme.name=hybrid", f"mesh.n={n}", *stepping(0.5 / n, 30)]

    def start(nodes: int) -> list[str]:
        return [*cylinder(runner, nodes), "time.steady=false", *stepping(SIZES[nodes][1], 20)]

    return {
        "Cavity, n = 512": (cavity(512, 2, 40), cavity(128, 2, 40)),
        "Hybrid, n = 96": (hybrid(96), hybrid(24)),
        "Cylinder, 98,000 nodes": (start(100_000), start(7_000)),
    }


@job
def second_rank(runner: Runner) -> Rows:
    for title, (flow, _) in scaling_flows(runner).items():
        one, two = in_turns([partial(runner.keelflow, *flow, ranks=ranks) for ranks in (1, 2)])
        agree(two["energy"]["final"], one["energy"]["final"], "the energy on 2 ranks", 1e-5)
        yield faster(f"{title}, 2 ranks", two, "1 rank", one, 1.6)


@job
def iteration_counts(runner: Runner) -> Rows:
    for title, (flow, coarse) in scaling_flows(runner).items():
        one, many, small = runner.keelflow(*flow), runner.keelflow(*flow, ranks=32), runner.keelflow(*coarse)
        agree(many["energy"]["final"], one["energy"]["final"], "the energy on 32 ranks", 1e-5)
        for name, ours, beside, theirs in (("32 ranks", many, "1 rank", one), ("1 rank", one, "coarse", small)):
            mine, other = iterations(ours), iterations(theirs)
            yield [f"{title}, {name}", f"{mine:.2f}", f"{beside}: {other:.2f}", f"{mine / other:.2f}", "at most 1.3"]


@job
def channel(runner: Runner) -> Rows:
    # Both steps carry the fastest fluid 0.7 of a cell along the flow.
    stretched = partial(runner.keelflow, "channel", "average.start=0", *stepping(0.055, 25))
    periodic = partial(runner.keelflow, "taylor-green-3d", "mesh.n=64", *stepping(0.069, 25))
    ours, theirs = in_turns([stretched, periodic])
    ratio = seconds(ours) / ours["unknowns"] / (seconds(theirs) / theirs["unknowns"])
    yield ["Channel, 64 x 65 x 64", shown(ours), f"3D Taylor-Green: {shown(theirs)}", f"{ratio:.2f}", "at most 2"]


def drag(record: Record) -> float:
    return 2 * record["forces"]["cylinder"][0] / (0.2**2 * 0.1 * 0.41)


@job
def steady(runner: Runner) -> Rows:
    run = partial(runner.keelflow, *cylinder(runner, 100_000))
    # Its first solve takes more than its default limit of iterations.
    peer = partial(run, "solver.max_iterations=2000", binary=runner.first_release(), petsc="-pc_type ilu")
    ours, theirs = in_turns([run, peer], whole_time)
    # The first release has another stabilisation.
    agree(drag(ours), drag(theirs), "the drag", 0.03)
    yield faster("Steady cylinder, 98,000 nodes", ours, "a18a38f, ILU", theirs, 2, whole_time)
    fine = runner.keelflow(*cylinder(runner, 400_000))
    agree(drag(fine), 6.18533, "the drag coefficient", 0.005)
    ratio = f"{whole_time(fine) / whole_time(ours):.2f}"
    yield ["The same, 400,000 nodes", f"{shown(fine, whole_time)}, cD {drag(fine):.4f}", "", ratio, "at most 6"]


@job
def steady_sizes(runner: Runner) -> Rows:
    cube = ["cavity", "constants.Re=400", "mesh.n=64", "boundary.ymax.value=[1, 0, 0]", "monitor={}"]
    for title, flow in (
        ("Steady cube, 64^3 hexes", [*cube, "mesh.cell=hex"]),
        ("Steady cube, 64^3, tets", [*cube, "mesh.cell=tet"]),
        ("Steady cylinder, `hybrid`, 7,200 nodes", [*cylinder(runner, 7_000), "scheme.name=hybrid"]),
    ):
        run = runner.keelflow(*flow, ranks=2)
        effort = f"{shown(run, whole_time)}, {run['steps']} solves of {iterations(run):.1f} iterations"
        yield [f"{title}, 2 ranks", effort, "", "", "converges"]
