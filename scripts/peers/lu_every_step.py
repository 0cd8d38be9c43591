"""The method of Hajduk et al., section 2.3, with lumped mass and a sparse LU factorisation in every step.

It shares no code with keelflow. It reads a periodic mesh and a start from an .npz file (points, cells, velocity), and
prints the seconds per step and the final energy as JSON. The factorisation has what makes it fast: one symbolic
analysis, nested dissection, full node blocks, a pinned pressure in place of a mean-value row, no pivoting, and GMRES as
refinement.
"""

import argparse
import ctypes.util
import json
import time

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

Reals = NDArray[np.float64]
Indices = NDArray[np.int64]


def reference_element(corners: int) -> tuple[Reals, Reals, float]:
    """The basis and its gradient at the points of a rule of degree 2, and the weight of a point."""
    if corners == 3:
        return np.full((3, 3), 1 / 6) + np.eye(3) / 2, np.tile([[-1.0, -1], [1, 0], [0, 1]], (3, 1, 1)), 1 / 6
    signs = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
    factors = (1 + signs[:, None, :] * signs[None, :, :] / np.sqrt(3)) / 2
    return factors.prod(axis=2), signs[None, :, :] * factors[:, :, ::-1], 1 / 4


class Coefficients:
    """The m_ij, c_ij and s_ij of equation (8), in CSR order."""

    def __init__(self, points: Reals, cells: Indices) -> None:
        low, side = points.min(axis=0), np.ptp(points, axis=0)
        wrapped = np.round((points - low) / side * 2**30).astype(np.int64) % 2**30
        _, self.first_point, vertex = np.unique(wrapped @ [1, 2**30], return_index=True, return_inverse=True)
        self.size = n = len(self.first_point)
        values, slopes, weight = reference_element(cells.shape[1])
        jacobians = np.einsum("cak,qal->cqkl", points[cells], slopes)
        weights = weight * np.linalg.det(jacobians)
        gradients = np.einsum("qal,cqlk->cqak", slopes, np.linalg.inv(jacobians))
        pairs, entry = np.unique(
            (vertex[cells][:, :, None] * n + vertex[cells][:, None, :]).ravel(), return_inverse=True
        )
        self.rows, self.columns = pairs // n, pairs % n
        self.starts = np.searchsorted(self.rows, np.arange(n + 1))
        self.diagonal = np.flatnonzero(self.rows == self.columns)
        self.mass = np.bincount(entry, np.einsum("cq,qa,qb->cab", weights, values, values).ravel())
        self.stiffness = np.bincount(entry, np.einsum("cq,cqak,cqbk->cab", weights, gradients, gradients).ravel())
        c = np.einsum("cq,qa,cqbk->kcab", weights, values, gradients)
        self.c = np.stack([np.bincount(entry, component.ravel()) for component in c], axis=1)
        self.lumped = np.bincount(self.rows, self.mass)


def nested_dissection(mesh: Coefficients) -> Indices:
    """The turn of each node in METIS's order, which Debian's MUMPS cannot make itself."""
    is_edge = mesh.rows != mesh.columns
    starts = np.searchsorted(mesh.rows[is_edge], np.arange(mesh.size + 1)).astype(np.int32)
    neighbours, (nodes, turns) = mesh.columns[is_edge].astype(np.int32), np.zeros((2, mesh.size), np.int32)
    metis, size = ctypes.CDLL(ctypes.util.find_library("metis")), ctypes.byref(ctypes.c_int32(mesh.size))
    if metis.METIS_NodeND(size, starts.ctypes, neighbours.ctypes, None, None, nodes.ctypes, turns.ctypes) != 1:
        raise SystemExit("METIS failed")
    return turns.astype(np.int64)


def make_solver(matrix: PETSc.Mat, package: str, ordering: int | None) -> PETSc.KSP:
    options = PETSc.Options()
    options["pc_type"], options["pc_factor_mat_solver_type"], options["ksp_rtol"] = "lu", package, 1e-10
    if package == "mumps":
        for name in ("cntl_1", "icntl_6", "icntl_8"):
            options[f"mat_mumps_{name}"] = 0
        if ordering is None:
            options["pc_factor_mat_ordering_type"] = "natural"
        else:
            options["mat_mumps_icntl_7"] = ordering
    else:
        options["mat_umfpack_strategy"], options["mat_umfpack_sym_pivot_tolerance"] = "symmetric", 1e-12
        options["mat_umfpack_ordering"] = "best"
    solver = PETSc.KSP().create()
    solver.setOperators(matrix)
    solver.setFromOptions()
    return solver


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("start")
    parser.add_argument("--dt", type=float, required=True)
    parser.add_argument("--viscosity", type=float, required=True)
    parser.add_argument("--steps", type=int, default=105)
    parser.add_argument("--package", choices=["mumps", "umfpack"], default="mumps")
    parser.add_argument("--ordering", type=int, help="MUMPS's ICNTL(7), in place of METIS's order")
    parser.add_argument("--extrapolated", action="store_true")
    args = parser.parse_args()
    start = np.load(args.start)
    mesh = Coefficients(start["points"], start["cells"])
    u = before = start["velocity"][mesh.first_point]
    rows, columns, dt, n = mesh.rows, mesh.columns, args.dt, mesh.size

    # The continuity rows have the sign that makes the symmetric part positive definite.
    blocks = np.zeros((len(rows), 3, 3))
    blocks[:, :2, 2] = blocks[:, 2, :2] = dt * mesh.c
    blocks[:, 2, 2] = -0.5 * dt * mesh.mass
    blocks[mesh.diagonal, 2, 2] += 0.5 * dt * mesh.lumped
    blocks[mesh.diagonal[0], 2, 2] += dt * dt
    turns = nested_dissection(mesh)
    i, j = np.broadcast_arrays(
        3 * turns[rows, None, None] + np.arange(3)[:, None], 3 * turns[columns, None, None] + np.arange(3)
    )
    order = np.lexsort((j.ravel(), i.ravel()))
    pattern = [
        a.astype(PETSc.IntType) for a in (np.searchsorted(i.ravel()[order], np.arange(3 * n + 1)), j.ravel()[order])
    ]
    matrix = PETSc.Mat().createAIJ(3 * n, bsize=3, csr=(*pattern, blocks.ravel()[order]))
    solver, (x, b) = make_solver(matrix, args.package, args.ordering), matrix.createVecs()

    seconds = []
    for _ in range(args.steps):
        clock = time.perf_counter()
        w = 1.5 * u - 0.5 * before if args.extrapolated else u
        half = 0.5 * dt * (0.5 * np.einsum("ek,ek->e", w[rows] + w[columns], mesh.c) + args.viscosity * mesh.stiffness)
        b.array.reshape(n, 3)[turns, :2] = mesh.lumped[:, None] * u - np.add.reduceat(
            half[:, None] * u[columns], mesh.starts[:-1]
        )
        half[mesh.diagonal] += mesh.lumped
        blocks[:, 0, 0] = blocks[:, 1, 1] = half
        matrix.setValuesCSR(*pattern, blocks.ravel()[order])
        matrix.assemble()
        solver.solve(b, x)
        if solver.getConvergedReason() < 0:
            raise SystemExit("the solve failed")
        before, u = u, x.array.reshape(n, 3)[turns, :2]
        seconds.append(time.perf_counter() - clock)
    print(json.dumps({"per_step": np.mean(seconds[5:]), "energy": 0.5 * mesh.lumped @ (u**2).sum(axis=1)}))


if __name__ == "__main__":
    main()
