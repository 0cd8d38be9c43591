"""Taylor-Green on periodic Q1Q1 elements in NGSolve, with explicit convection and one factorisation for the run.

It has the pressure stabilisation of Hajduk et al., equation (31), and prints the seconds per step as JSON.
"""

import argparse
import json
import time

import ngsolve as ng
from ngsolve.meshes import MakeStructured2DMesh


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=256)
    parser.add_argument("--steps", type=int, default=105)
    args = parser.parse_args()
    ng.SetNumThreads(1)
    ng.SetHeapSize(10**8)
    nu, dt, omega, k = 1e-5, 0.5 / args.n, 0.5, 2 * ng.pi
    mesh = MakeStructured2DMesh(quads=True, nx=args.n, ny=args.n, periodic_x=True, periodic_y=True)
    velocities = ng.Periodic(ng.VectorH1(mesh, order=1))
    space = velocities * ng.Periodic(ng.H1(mesh, order=1))
    (u, p), (v, q) = space.TnT()
    nodal = ng.dx(intrules={ng.QUAD: ng.IntegrationRule([(0, 0), (1, 0), (1, 1), (0, 1)], [0.25] * 4)})

    friction = nu * ng.InnerProduct(ng.Grad(u), ng.Grad(v)) * ng.dx
    coupling = -(p * ng.div(v) + q * ng.div(u)) * ng.dx + omega * p * q * ng.dx - (omega + 1e-10) * p * q * nodal
    implicit = ng.BilinearForm(u * v / dt * nodal + friction + coupling, symmetric=True).Assemble()
    inverse = implicit.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    mass = ng.BilinearForm(u * v / dt * nodal).Assemble().mat.DeleteZeroElements(1e-14)
    convection = ng.BilinearForm(space, nonassemble=True)
    gauss = ng.dx(intrules={ng.QUAD: ng.IntegrationRule(ng.QUAD, 3)})
    convection += ((ng.Grad(u) * u) * v).Compile(realcompile=True, wait=True) * gauss

    vortex = ng.CF((ng.sin(k * ng.x) * ng.sin(k * ng.y), ng.cos(k * ng.x) * ng.cos(k * ng.y)))
    state = ng.GridFunction(space)
    state.components[0].Set(vortex)
    load, seconds = state.vec.CreateVector(), []
    for _ in range(args.steps):
        clock = time.perf_counter()
        convection.Apply(state.vec, load)
        load *= -1
        load.data += mass * state.vec
        state.vec.data = inverse * load
        seconds.append(time.perf_counter() - clock)
    miss = state.components[0] - vortex * ng.exp(-2 * k * k * nu * dt * args.steps)
    error = ng.sqrt(ng.Integrate(miss * miss, mesh))
    print(json.dumps({"per_step": sum(seconds[5:]) / len(seconds[5:]), "velocity_error": error}))


if __name__ == "__main__":
    main()
