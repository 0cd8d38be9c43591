"""The flows that several jobs run: a built-in case and its settings."""

from table import STEPS, stepping

QUADS = ["mesh.cell=quad", "mesh.n=256"]
DRIFT = ['flow.initial=["1 + sin(k*x)*sin(k*y)", "0.5 + cos(k*x)*cos(k*y)"]']
DRIFT += ["mesh.n=256", "time.convection=extrapolated"]
DELAUNAY, DELAUNAY_DT = ["mesh.pattern=delaunay", "mesh.n=168"], 5 / 16 / 168


def fine(steps: int = STEPS) -> list[str]:
    return ["taylor-green", "mesh.cell=quad", "mesh.n=1024", *stepping(1 / 2048, steps)]


def cube(n: int, steps: int = STEPS) -> list[str]:
    return ["taylor-green-3d", f"mesh.n={n}", *stepping(2 / n, steps)]


def hybrid_vortices(steps: int = STEPS) -> list[str]:
    return ["taylor-green", "scheme.name=hybrid", "mesh.n=64", *stepping(1 / 128, steps)]


def shear_layer(steps: int = STEPS) -> list[str]:
    return ["kelvin-helmholtz", "mesh.n=160", "constants.amplitude=0", *stepping(7.8125e-4, steps)]
