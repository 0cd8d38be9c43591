"""The hybrid scheme of Labeur and Wells in NGSolve, on the built-in Taylor-Green case, on one core.

It matches `keelflow run taylor-green --set scheme.name=hybrid`: order 2, continuous facets, static condensation, lagged
convection, and one backward Euler step before Crank-Nicolson. The forms are compiled to machine code, the first guess
is extrapolated, and a sparse LU is kept as the preconditioner of GMRES for as long as that is cheaper than a new one.

Prints one JSON object: `per_step` (seconds, without the first five steps) and `velocity_error` (L2, at the end).
"""

import argparse
import json
import math
import time
from typing import Any

import ngsolve as ng
import numpy as np
from ngsolve.krylovspace import GMResSolver
from ngsolve.meshes import MakeStructured2DMesh
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import splu

ORDER, NU, BETA, CHI, RTOL = 2, 1e-5, 1e-4, 0.5, 1e-9
UNTIMED = 5
# A factorisation costs about this many iterations.
RENEW_AFTER = 12


class Factors(ng.BaseMatrix):
    """SuperLU without pivoting, whose solves are several times faster than those of NGSolve's UMFPACK."""

    def __init__(self, matrix: Any, free: Any) -> None:
        super().__init__()
        self.matrix, self.free = matrix, np.flatnonzero(list(free))
        whole = csr_matrix(tuple(np.array(part) for part in matrix.CSR()), shape=matrix.shape)
        self.lu = splu(whole[self.free][:, self.free].tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)

    def Mult(self, x: Any, y: Any) -> None:
        y[:] = 0
        y.FV().NumPy()[self.free] = self.lu.solve(x.FV().NumPy()[self.free])

    def Shape(self) -> Any:
        return self.matrix.shape

    def CreateVector(self, col: bool) -> Any:
        return self.matrix.CreateColVector()


def taylor_green(t: float) -> Any:
    k = 2 * math.pi
    x, y = k * ng.x, k * ng.y
    return math.exp(-2 * k * k * NU * t) * ng.CF((ng.sin(x) * ng.sin(y), ng.cos(x) * ng.cos(y)))


def compiled(integrand: Any) -> Any:
    return integrand.Compile(realcompile=True, wait=True, maxderiv=0)


def forms(space: Any, state: Any, rate: Any, h: float) -> tuple[Any, Any]:
    """Equations (5.2), (5.3), (3.22) and (3.23) for the midpoint values, and the inertia that gives their load."""
    (u, p, u_bar, p_bar), (v, q, v_bar, q_bar) = space.TnT()
    a, old_p, _, old_p_bar = state.components
    n, tau = ng.specialcf.normal(2), BETA * h / (1 + NU)
    flux = a * n - tau * (old_p_bar - old_p)
    inflow = ng.IfPos(flux, 0, flux)
    strain_u, strain_v = ng.Sym(ng.Grad(u)), ng.Sym(ng.Grad(v))
    jump_u, jump_v = u - u_bar, v - v_bar
    # Each group of terms with its own exact rule assembles twice as fast as their sum.
    cell = [
        ((rate * u + (1 - CHI) * (ng.Grad(u) * a)) * v - CHI * u * (ng.Grad(v) * a), 3 * ORDER - 1),
        (2 * NU * ng.InnerProduct(strain_u, strain_v), 2 * ORDER - 2),
        (-p * ng.div(v) - q * ng.div(u), 2 * ORDER - 1),
    ]
    penalty = 12 * NU * ORDER**2 / h
    facet = [
        (CHI * flux * u * v + flux * ((1 - CHI) * u_bar - u) * v_bar + (penalty - inflow) * jump_u * jump_v, ORDER),
        (-2 * NU * ((strain_u * n) * jump_v + (strain_v * n) * jump_u), 0),
        (p_bar * n * v + (u * n) * q_bar - tau * (p - p_bar) * (q - q_bar), 0),
    ]
    system = ng.BilinearForm(space, condense=True)
    for term, degree in cell:
        system += compiled(term) * ng.dx(intrules={ng.TRIG: ng.IntegrationRule(ng.TRIG, degree)})
    for term, bonus in facet:
        system += compiled(term) * ng.dx(element_boundary=True, bonus_intorder=bonus)
    trial, test = space.components[0].TnT()
    # The basis is orthogonal.
    return system, ng.BilinearForm(trial * test * ng.dx, diagonal=True).Assemble()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=64, help="squares along each side")
    parser.add_argument("--steps", type=int, default=100)
    args = parser.parse_args()
    if args.steps <= UNTIMED:
        parser.error(f"--steps must exceed the {UNTIMED} that are not timed")
    ng.SetNumThreads(1)
    ng.ngsglobals.msg_level = 0
    dt = 0.5 / args.n
    mesh = MakeStructured2DMesh(
        quads=False, nx=args.n, ny=args.n, periodic_x=True, periodic_y=True, flip_triangles=True
    )
    # At order 2, a continuous space has no unknowns inside the cells.
    facets = ng.Periodic(ng.VectorH1(mesh, order=ORDER)) * ng.Periodic(ng.H1(mesh, order=ORDER))
    space = ng.FESpace([ng.VectorL2(mesh, order=ORDER), ng.L2(mesh, order=ORDER), *facets.components])
    state, middle, rate = ng.GridFunction(space), ng.GridFunction(space), ng.Parameter(1 / dt)
    state.components[0].Set(taylor_green(0), bonus_intorder=5)
    system, mass = forms(space, state, rate, math.sqrt(2) / args.n)
    free = ng.BitArray(space.FreeDofs(coupling=True))
    free[next(dof for dof in space.Range(3) if free[dof])] = False
    keep = ng.Projector(free, True)
    load, residual, guess = (state.vec.CreateVector() for _ in range(3))
    history: list[Any] = []
    factors, iterations, started = None, 0, 0.0
    for step in range(args.steps):
        if step == UNTIMED:
            started = time.perf_counter()
        theta = 1.0 if step == 0 else 0.5
        rate.Set(1 / (theta * dt))
        system.Assemble()
        load[:] = 0
        load[space.Range(0)].data = rate.Get() * (mass.mat * state.components[0].vec)
        load.data += system.harmonic_extension_trans * load
        if factors is None or step < 3 or iterations > RENEW_AFTER:
            factors = Factors(system.mat, free)
        guess[:] = 0
        for k, earlier in enumerate(history):
            guess.data += (-1) ** k * math.comb(len(history), k + 1) * earlier
        residual.data = keep * (load - system.mat * guess)
        size = ng.Norm(history[0]) if history else 1.0
        solver = GMResSolver(mat=system.mat, pre=factors, atol=RTOL * size, maxiter=100)
        middle.vec.data = guess + solver.Solve(rhs=residual)
        iterations = solver.iterations
        history = [middle.vec.Copy(), *history[:3]] if step > 1 else [middle.vec.Copy()]
        middle.vec.data += system.harmonic_extension * middle.vec
        middle.vec.data += system.inner_solve * load
        state.vec.data += (1 / theta) * (middle.vec - state.vec).Evaluate()
    per_step = (time.perf_counter() - started) / (args.steps - UNTIMED)
    miss = state.components[0] - taylor_green(args.steps * dt)
    error = math.sqrt(ng.Integrate(miss * miss, mesh, order=2 * ORDER + 5))
    print(json.dumps({"per_step": per_step, "velocity_error": error}))


if __name__ == "__main__":
    main()
