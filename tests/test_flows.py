"""Flows with boundaries, forces and three dimensions, by the afc scheme."""

import numpy as np
import pytest

CHANNEL = """
[mesh]
cell = "quad"
n = [32, 16]
max = [2, 1]
[flow]
viscosity = 0.1
[boundary.xmin]
type = "velocity"
value = ["4*y*(1-y)", 0]
[boundary.xmax]
type = "outflow"
[boundary.rest]
type = "wall"
[time]
steady = true
[exact]
velocity = ["4*y*(1-y)", 0]
pressure = "8*nu*(2-x)"
[monitor]
forces = ["ymin"]
"""

# The Arnold-Beltrami-Childress flow, which decays without changing shape.
BELTRAMI = """
[constants]
u = "(sin(z) + 0.6*cos(y))*exp(-nu*t)"
v = "(0.8*sin(x) + cos(z))*exp(-nu*t)"
w = "(0.6*sin(y) + 0.8*cos(x))*exp(-nu*t)"
[mesh]
cell = "hex"
[flow]
viscosity = 0.1
initial = ["u", "v", "w"]
[time]
dt = "h/8"
end = 0.3
[exact]
velocity = ["u", "v", "w"]
pressure = "-(u^2 + v^2 + w^2)/2"
"""


def write_mesh(path, points, quads):
    nodes = [f"{k + 1} {x:.17g} {y:.17g} 0" for k, (x, y) in enumerate(points)]
    cells = [f"{k + 1} 3 0 " + " ".join(str(corner + 1) for corner in quad) for k, quad in enumerate(quads)]
    sections = ["$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes", len(nodes), *nodes, "$EndNodes\n$Elements", len(cells)]
    path.write_text("\n".join(map(str, [*sections, *cells, "$EndElements\n"])))
    return path


def mapped_square(path, n, place):
    """A Gmsh file of n by n quads, the image of the unit square under `place`."""
    points = [place(i / n, j / n) for j in range(n + 1) for i in range(n + 1)]
    firsts = [j * (n + 1) + i for j in range(n) for i in range(n)]
    return write_mesh(path, points, [(p, p + 1, p + n + 2, p + n + 1) for p in firsts])


def slip_case(mesh, initial):
    return f"""
        mesh.file = "{mesh}"
        flow = {{ viscosity = 0, initial = {initial} }}
        boundary.rest.type = "slip"
        scheme = {{ reference_speed = 1, omega = 1 }}
        time = {{ dt = 0.02, end = 0.2 }}
        solver.rtol = 1e-12
    """


def test_the_cavity_matches_ghia_in_any_units(keelflow):
    # Ghia, Ghia and Shin (1982), Re = 100: u on the vertical centreline.
    heights, published = [0.1719, 0.4531, 0.7344, 0.9531], [-0.10150, -0.21090, 0.00332, 0.68717]
    runs = []
    for side, ranks in ((1, 1), (1000, 3)):
        sets = {"mesh.n": 48, "mesh.max": [side, side], "flow.viscosity": side / 100}
        sets |= {f"monitor.probes.p{k}": [side / 2, side * y] for k, y in enumerate(heights)}
        runs.append(keelflow.run("cavity", sets, ranks=ranks))
    assert [runs[0].summary["probes"][f"p{k}"]["velocity"][0] for k in range(4)] == pytest.approx(published, abs=0.02)
    for name in ("velocity", "pressure"):
        assert runs[0].fields[name][-1] == pytest.approx(runs[1].fields[name][-1], abs=1e-6)


def test_the_cavity_converges_from_rest_without_a_checkerboard(keelflow):
    p = keelflow.run("cavity", {"constants.Re": 1000, "mesh.cell": "quad"}, ranks=2).fields["pressure"][-1]
    p = p.reshape(65, 65)[8:-8, 8:-8]
    assert np.abs(np.diff(p, 4, axis=0)).max() / 16 < 0.005 * np.ptp(p)


def test_the_cylinder_of_schaefer_and_turek(keelflow):
    summary = keelflow.run("cylinder", ranks=2).summary
    assert 500 * summary["forces"]["cylinder"][0] == pytest.approx(5.57953523384, rel=0.01)
    drop = summary["probes"]["front"]["pressure"] - summary["probes"]["back"]["pressure"]
    assert drop == pytest.approx(0.11752016697, rel=0.02)


@pytest.mark.parametrize(
    "sets",
    [
        {},
        {"solver.kind": "fieldsplit"},
        {"flow.advection": False, "solver.kind": "fieldsplit"},
        {"boundary.xmin.type": "traction", "boundary.xmin.value": ["16*nu", 0], "boundary.xmax.type": "traction"},
    ],
    ids=["direct", "fieldsplit", "stokes", "pressure-driven"],
)
def test_poiseuille_flow_and_the_force_on_its_wall(keelflow, sets):
    summary = keelflow.run(CHANNEL, sets, ranks=2).summary
    assert summary["error"]["velocity"] < 0.01 and summary["error"]["pressure"] < 0.02
    assert summary["forces"]["ymin"][:2] == pytest.approx([0.8, -1.6], rel=0.01)


def test_a_force_drives_a_periodic_channel(keelflow):
    case = """
        mesh = { n = 16, periodic = ["x"] }
        flow = { viscosity = 0.5, force = ["8*nu", 0] }
        boundary.rest.type = "wall"
        time.steady = true
        monitor = { forces = ["rest"], probes.middle = [0.3, 0.5] }
    """
    summary = keelflow.run(case, ranks=2).summary
    assert summary["probes"]["middle"]["velocity"][0] == pytest.approx(1, rel=1e-6)
    assert summary["forces"]["rest"][0] == pytest.approx(4, rel=1e-6)


@pytest.mark.parametrize("cell", ["tet", "hex"])
@pytest.mark.parametrize("periodic", [True, False])
def test_second_order_in_three_dimensions(keelflow, cell, periodic):
    if periodic:
        sets, sizes = {"mesh.max": ["2*pi"] * 3, "mesh.periodic": ["x", "y", "z"]}, (12, 24)
    else:
        sets, sizes = {"boundary.rest.type": "velocity", "boundary.rest.value": ["u", "v", "w"]}, (5, 10)
    runs = [keelflow.run(BELTRAMI, sets | {"mesh.cell": cell, "mesh.n": n}, ranks=2) for n in sizes]
    coarse, fine = (run.summary["error"]["velocity"] for run in runs)
    assert np.log2(coarse / fine) > 1.8
    assert {"q_criterion", "vorticity"} <= runs[0].fields.keys()


def test_a_turned_slip_box_gives_the_turned_solution(keelflow):
    runs = []
    for angle in (0, np.pi / 6):
        c, s = np.cos(angle), np.sin(angle)
        mesh = mapped_square(keelflow.name("box"), 12, lambda a, b, c=c, s=s: (c * a - s * b, s * a + c * b))
        a, b = f"({c}*x + {s}*y)", f"({c}*y - {s}*x)"
        u, v = f"(sin(pi*{a})*cos(pi*{b}) + {b})", f"(-cos(pi*{a})*sin(pi*{b}))"
        run = keelflow.run(slip_case(mesh, [f"{c}*{u} - {s}*{v}", f"{s}*{u} + {c}*{v}"]), ranks=3)
        runs.append(run.fields["velocity"][-1][:, :2] @ [[c, -s], [s, c]])
    assert np.abs(runs[0]).max() > 0.5
    assert runs[1] == pytest.approx(runs[0], abs=1e-9)


def test_a_disc_with_a_slip_wall_keeps_turning(keelflow):
    def disc(a, b):
        a, b = 2 * a - 1, 2 * b - 1
        return a * np.sqrt(1 - b * b / 2), b * np.sqrt(1 - a * a / 2)

    run = keelflow.run(slip_case(mapped_square(keelflow.name("disc"), 16, disc), ["-y", "x"]), ranks=2)
    assert 0 < run.summary["energy"]["loss_percent"] < 0.5
    assert np.abs(run.history["budget.boundary_flux"]).max() < 1e-12


def test_a_strong_vortex_leaves_through_the_outflow(keelflow):
    case = """
        constants.spin = "60*exp(-((x-1.2)^2 + (y-0.5)^2)/0.02)"
        mesh = { n = [48, 24], max = [2, 1] }
        flow = { viscosity = 1e-4, initial = ["1 - spin*(y-0.5)", "spin*(x-1.2)"] }
        boundary.xmin = { type = "velocity", value = [1, 0] }
        boundary.xmax.type = "outflow"
        boundary.rest.type = "slip"
        time = { cfl = 0.8, end = 3 }
        monitor.probes.exit = [2, 0.6]
    """
    history = keelflow.run(case, ranks=2).history
    assert history["probe.exit.u"].min() < 0
    assert history["energy"].max() < 1.05 * history["energy"][0]
    assert history["energy"][-1] == pytest.approx(1, abs=0.03)


def test_an_interpolation_mismatch_is_absorbed_but_a_net_inflow_is_refused(keelflow):
    closed = {"boundary.xmax.type": "velocity", "mesh.n": [8, 4]}
    assert keelflow.run(CHANNEL, closed | {"boundary.xmax.value": ["2/3", 0]}, ranks=2).summary["status"] == "finished"
    refused = keelflow.run(CHANNEL, closed | {"boundary.xmax.value": [0.65, 0]}, ranks=2, code=2)
    assert "net inflow" in refused.error


def test_missing_and_unknown_boundaries_are_named(keelflow):
    case = "mesh.n = 4\nflow.viscosity = 1\ntime.steady = true\n"
    bare = keelflow.run(case + 'boundary.xmin.type = "wall"', ranks=2, code=2).error
    assert all(side in bare for side in ("xmax", "ymin", "ymax")) and "xmin" not in bare
    unknown = keelflow.run(case + 'boundary.inlet.type = "wall"', ranks=2, code=2).error
    assert ":4" in unknown and "inlet" in unknown and "xmin" in unknown


def test_refining_a_file_equals_the_finer_file(keelflow):
    energies = []
    for n, refine, ranks in ((8, 0, 1), (2, 2, 3)):
        mesh = mapped_square(keelflow.name("box"), n, lambda a, b: (a + 0.3 * a * b, b))
        run = keelflow.run(slip_case(mesh, ["sin(5*y)", "x"]), {"mesh.refine": refine}, ranks=ranks)
        energies.append(run.history["energy"])
    assert energies[0] == pytest.approx(energies[1], rel=1e-10)


@pytest.mark.parametrize("cell", ["triangle", "quad"])
def test_a_channel_of_stretched_cells_keeps_its_flow_rate(keelflow, cell):
    sets = {"mesh.cell": cell, "mesh.n": [40, 16], "mesh.max": [100, 1], "monitor.probes.middle": [50, 0.5]}
    summary = keelflow.run(CHANNEL, sets, ranks=2).summary
    assert summary["probes"]["middle"]["velocity"][0] == pytest.approx(1, abs=0.02)
    assert summary["energy"]["loss_percent"] is None


def test_adaptive_steps_find_a_late_pulse(keelflow):
    pulse = ["4*y*(1-y)*if(t > 2 && t < 3, sin(pi*t)^2, 0)", 0]
    sets = {"mesh.n": [8, 4], "boundary.xmin.value": pulse, "time.steady": False, "time.cfl": 0.5, "time.end": 20}
    assert keelflow.run(CHANNEL, sets).history["max_speed"].max() > 0.95


@pytest.mark.usefixtures("full_petsc")
def test_a_flow_without_a_steady_state_says_so(keelflow):
    case = 'mesh = { n = 4, periodic = ["x"] }\nflow = { viscosity = 1, force = [1, 0] }\n'
    run = keelflow.run(case + 'boundary.rest.type = "slip"\ntime.steady = true', ranks=2, code=1)
    assert "no steady state" in run.error


def test_poiseuille_flow_stays_laminar_on_coarse_quads(keelflow):
    """At a centreline Reynolds number of 750 every wave decays. Under Gauss's rule the shortest ones would grow."""
    case = """
    mesh = { cell = "quad", n = [8, 16], max = [4, 1], periodic = ["x"] }
    flow = { viscosity = 0.01, bulk_velocity = [10, 0], initial = ["60*y*(1 - y)", "0.01*random(1)"] }
    boundary.rest.type = "wall"
    time = { dt = 0.02, end = 20 }
    """
    assert keelflow.run(case, ranks=2).summary["bulk_force"][0] == pytest.approx(1.2, rel=0.01)
