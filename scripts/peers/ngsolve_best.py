"""High-order Taylor-Hood elements in NGSolve, on the periodic Taylor-Green vortex at viscosity 0.01 to t = 1.

Viscosity is implicit (Crank-Nicolson) and convection explicit (Adams-Bashforth), so one sparse Cholesky factorisation
serves the whole run. It uses quadrilaterals, and one core.

Prints one JSON object: `total` (seconds from the mesh to the last step, without compiling the convection form) and
`velocity_error` (L2, at t = 1).
"""

import argparse
import json
import math
import time
from typing import Any

import ngsolve as ng
from ngsolve.meshes import MakeStructured2DMesh

NU = 0.01


def taylor_green(t: float) -> Any:
    k = 2 * math.pi
    x, y = k * ng.x, k * ng.y
    return math.exp(-2 * k * k * NU * t) * ng.CF((ng.sin(x) * ng.sin(y), ng.cos(x) * ng.cos(y)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--order", type=int, default=8, help="of the velocity")
    parser.add_argument("--n", type=int, default=2, help="squares along each side")
    parser.add_argument("--dt", type=float, default=0.008, help="rounded to a whole number of steps")
    args = parser.parse_args()
    ng.SetNumThreads(1)
    ng.ngsglobals.msg_level = 0
    steps = max(1, round(1 / args.dt))
    dt, started = 1 / steps, time.perf_counter()

    mesh = MakeStructured2DMesh(quads=True, nx=args.n, ny=args.n, periodic_x=True, periodic_y=True)
    space = ng.Periodic(ng.VectorH1(mesh, order=args.order)) * ng.Periodic(ng.H1(mesh, order=args.order - 1))
    (u, p), (v, q) = space.TnT()
    stokes = NU * ng.InnerProduct(ng.Grad(u), ng.Grad(v)) - p * ng.div(v) - q * ng.div(u)
    # The tiny pressure mass fixes the level, and lets the factorisation do without pivoting.
    implicit = ng.BilinearForm((u * v + dt / 2 * (stokes - 1e-10 * p * q)) * ng.dx, symmetric=True).Assemble()
    factors = implicit.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    mass = ng.BilinearForm(u * v * ng.dx, symmetric=True).Assemble()
    compiling = time.perf_counter()
    integrand = ((ng.Grad(u) * u) * v).Compile(realcompile=True, wait=True, maxderiv=0)
    started += time.perf_counter() - compiling
    convection = ng.BilinearForm(integrand * ng.dx, nonassemble=True)

    state = ng.GridFunction(space)
    state.components[0].Set(taylor_green(0), bonus_intorder=4)
    now, before, load = (state.vec.CreateVector() for _ in range(3))
    convection.Apply(state.vec, before)
    for _ in range(steps):
        convection.Apply(state.vec, now)
        load.data = mass.mat * state.vec - 0.75 * dt * now + 0.25 * dt * before
        # The solve gives the midpoint.
        state.vec.data *= -1
        state.vec.data += 2 * (factors * load)
        now, before = before, now
    total = time.perf_counter() - started
    miss = state.components[0] - taylor_green(1)
    error = math.sqrt(ng.Integrate(miss * miss, mesh, order=2 * args.order + 6))
    print(json.dumps({"total": total, "velocity_error": error}))


if __name__ == "__main__":
    main()
