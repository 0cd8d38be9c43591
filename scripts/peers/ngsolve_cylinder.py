"""Curved Taylor-Hood elements in NGSolve, on the cylinder 2D-3 of Schaefer and Turek (1996).

Time steps are SBDF2: viscosity is implicit and convection extrapolated, so one sparse Cholesky factorisation serves the
whole run. The force comes from the residual of the momentum equation. It uses one core.

Prints one JSON object: `total` (seconds from the mesh to the last step, without compiling the convection form),
`cells`, the largest `drag` and `lift` coefficients, and the `pressure_difference` at the end.
"""

import argparse
import json
import math
import time
from typing import Any

import ngsolve as ng
from netgen.geom2d import SplineGeometry

NU, END = 1e-3, 8


def channel(far: float, near: float, order: int) -> Any:
    geometry = SplineGeometry()
    geometry.AddRectangle((0, 0), (2.2, 0.41), bcs=("wall", "outlet", "wall", "inlet"))
    geometry.AddCircle((0.2, 0.2), r=0.05, leftdomain=0, rightdomain=1, bc="cylinder", maxh=near)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=far))
    mesh.Curve(order)
    return mesh


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--order", type=int, default=4, help="of the velocity")
    parser.add_argument("--far", type=float, default=0.1, help="the size of the cells")
    parser.add_argument("--near", type=float, default=0.025, help="the same at the cylinder")
    parser.add_argument("--dt", type=float, default=0.001)
    args = parser.parse_args()
    ng.SetNumThreads(1)
    ng.ngsglobals.msg_level = 0
    steps = round(END / args.dt)
    dt, mesh, started = END / steps, channel(args.far, args.near, args.order), time.perf_counter()

    velocities = ng.VectorH1(mesh, order=args.order, dirichlet="wall|inlet|cylinder")
    space = velocities * ng.H1(mesh, order=args.order - 1)
    (u, p), (v, q) = space.TnT()
    # The tiny pressure mass lets the factorisation do without pivoting.
    stokes = NU * ng.InnerProduct(ng.Grad(u), ng.Grad(v)) - p * ng.div(v) - q * ng.div(u) - 1e-10 * p * q
    implicit = ng.BilinearForm((1.5 / dt * u * v + stokes) * ng.dx).Assemble().mat
    factors = implicit.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    mass = ng.BilinearForm(u * v / dt * ng.dx).Assemble().mat.DeleteZeroElements(0)
    compiling = time.perf_counter()
    integrand = ((ng.Grad(u) * u) * v).Compile(realcompile=True, wait=True, maxderiv=0)
    started += time.perf_counter() - compiling
    convection = ng.BilinearForm(integrand * ng.dx, nonassemble=True)

    def on_boundary(value: Any, name: str) -> tuple[Any, Any]:
        """A field with this value on one boundary, and the implicit operator's product with it."""
        field = ng.GridFunction(space)
        field.components[0].Set(ng.CF(value), definedon=mesh.Boundaries(name))
        return field.vec, (implicit * field.vec).Evaluate()

    inflow, inflow_load = on_boundary((6 * ng.y * (0.41 - ng.y) / 0.41**2, 0), "inlet")
    tests = [on_boundary(direction, "cylinder") for direction in ((1, 0), (0, 1))]
    state = ng.GridFunction(space)
    before, start, load, carried, carried_before = (ng.GridFunction(space).vec for _ in range(5))
    largest = [0.0, 0.0]
    for step in range(1, steps + 1):
        convection.Apply(state.vec, carried)
        start.data = 2 * state.vec - 0.5 * before
        load.data = mass * start - 2 * carried + carried_before
        strength = math.sin(math.pi * step * dt / END)
        before.data = state.vec
        start.data = load - strength * inflow_load
        state.vec.data = factors * start + strength * inflow
        carried, carried_before = carried_before, carried
        for k, (test, product) in enumerate(tests):
            largest[k] = max(largest[k], 20 * (ng.InnerProduct(test, load) - ng.InnerProduct(product, state.vec)))
        if not largest[0] < 100:
            raise SystemExit(f"the flow has blown up at t = {step * dt}")
    total, pressure = time.perf_counter() - started, state.components[1]
    difference = pressure(mesh(0.15, 0.2)) - pressure(mesh(0.25, 0.2))
    results = {"drag": largest[0], "lift": largest[1], "pressure_difference": difference}
    print(json.dumps({"total": total, "cells": mesh.ne, **results}))


if __name__ == "__main__":
    main()
