"""Burman's scheme and the residuals of his Theorem 5.1, in dense linear algebra on the periodic unit square.

It shares only the mesh with keelflow. Every function is a matrix of its values at quadrature points.
"""

import h5py
import numpy as np

GAUSS, WEIGHTS = np.polynomial.legendre.leggauss(5)
GAUSS, WEIGHTS = (GAUSS + 1) / 2, WEIGHTS / 2
POWERS = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]


def key(point):
    return tuple(np.rint(point * 1e8).astype(int) % 10**8)


def monomials(points, count, dx=0, dy=0):
    def derivative(x, power, times):
        return np.prod(np.arange(power, power - times, -1)) * x ** max(power - times, 0)

    x, y = points.T
    return np.stack([derivative(x, p, dx) * derivative(y, q, dy) for p, q in POWERS[:count]], axis=1)


class Space:
    def __init__(self, cells, order):
        self.nodes = [c if order == 1 else np.vstack([c, (c + np.roll(c, 1, axis=0)) / 2]) for c in cells]
        self.numbers = {}
        self.dofs = [[self.numbers.setdefault(key(p), len(self.numbers)) for p in nodes] for nodes in self.nodes]

    def at(self, places, dx=0, dy=0):
        """A derivative of each basis function at the points of some (cell, points)."""
        blocks = []
        for cell, points in places:
            nodes = self.nodes[cell]
            block = np.zeros((len(points), len(self.numbers)))
            inverse = np.linalg.inv(monomials(nodes - nodes[0], len(nodes)))
            block[:, self.dofs[cell]] = monomials(points - nodes[0], len(nodes), dx, dy) @ inverse
            blocks.append(block)
        return np.vstack(blocks)

    def gradient(self, places):
        return np.stack([self.at(places, 1, 0), self.at(places, 0, 1)])


def gram(weights, left, right):
    return left.T @ (weights[:, None] * right)


class Reference:
    def __init__(self, run, order):
        with h5py.File(run.out / "fields.vtkhdf") as file:
            cells = run.fields["points"][file["VTKHDF/Connectivity"][:].reshape(-1, 3), :2]
        self.linear, self.stream = Space(cells, 1), Space(cells, order)
        self.order = [self.linear.numbers[key(p[:2])] for p in run.fields["points"]]

        s, t = (a.ravel() for a in np.meshgrid(GAUSS, GAUSS))
        inside = [
            (k, c[0] + np.outer(s, c[1] - c[0]) + np.outer(t * (1 - s), c[2] - c[0])) for k, c in enumerate(cells)
        ]
        unit = np.outer(WEIGHTS, WEIGHTS).ravel() * (1 - s)
        self.dx = np.concatenate([abs(np.linalg.det(c[1:] - c[0])) * unit for c in cells])
        self.points = np.vstack([points for _, points in inside])
        diameters = np.linalg.norm(cells - np.roll(cells, 1, axis=1), axis=2).max(axis=1)
        self.h, self.diameters = diameters.max(), np.repeat(diameters, len(s))

        edges = {}
        for k, c in enumerate(cells):
            for a, b in ((c[0], c[1]), (c[1], c[2]), (c[2], c[0])):
                edges.setdefault(key((a + b) / 2), []).append((k, a, b))
        near = [(k, a + np.outer(GAUSS, b - a)) for (k, a, b), _ in edges.values()]
        far = [(k, b + np.outer(GAUSS, a - b)) for _, (k, a, b) in edges.values()]
        tangents = np.repeat([b - a for (_, a, b), _ in edges.values()], len(GAUSS), axis=0)
        self.lengths = np.linalg.norm(tangents, axis=1)
        self.ds = self.lengths * np.tile(WEIGHTS, len(edges))
        normals = (np.stack([tangents[:, 1], -tangents[:, 0]]) / self.lengths)[:, :, None]

        spaces = (self.linear, self.stream)
        self.v, self.phi = (space.at(inside) for space in spaces)
        self.grad_v, self.grad_phi = (space.gradient(inside) for space in spaces)
        self.sides_v, self.sides_phi = ([space.gradient(side) for side in (near, far)] for space in spaces)
        self.jump_v, self.jump_phi = (((a - b) * normals).sum(axis=0) for a, b in (self.sides_v, self.sides_phi))
        self.laplace_phi = self.stream.at(inside, 2, 0) + self.stream.at(inside, 0, 2)
        self.corners_phi = self.stream.gradient(list(enumerate(cells)))
        self.mass = gram(self.dx, self.v, self.v)
        self.stiffness = sum(gram(self.dx, g, g) for g in self.grad_v)
        poisson = sum(gram(self.dx, g, g) for g in self.grad_phi)
        self.green = np.linalg.pinv(poisson, 1e-10) @ gram(self.dx, self.phi, self.v - self.dx @ self.v)

    def norm(self, values):
        return np.sqrt(self.dx @ values**2)

    def distance(self, values, basis):
        best = np.linalg.solve(gram(self.dx, basis, basis), basis.T @ (self.dx * values))
        return self.norm(values - basis @ best)

    def run(self, initial, nu, dt, steps, lumped=False, streamline=0.0, viscosity=0.0, crosswind=0.0):
        """Crank-Nicolson with an extrapolated velocity. Returns the vorticity at the mesh's points, and the columns."""
        h, exact = self.h, initial(*self.points.T)
        mass = np.diag(self.mass.sum(axis=1)) if lumped else self.mass
        states = [np.linalg.solve(self.mass, self.v.T @ (self.dx * exact))]

        def top_speed(w):
            return np.hypot(*(self.corners_phi @ (self.green @ w))).max()

        def derivative(grad_phi, grad_v, psi):
            return (grad_phi[1] @ psi)[:, None] * grad_v[0] - (grad_phi[0] @ psi)[:, None] * grad_v[1]

        speed, sums = top_speed(states[0]), np.zeros(4)
        for step in range(steps):
            w = states[-1]
            psi = self.green @ (1.5 * w - 0.5 * states[-2] if step else w)
            along = derivative(self.grad_phi, self.grad_v, psi)
            jump = np.subtract(*(derivative(*side, psi) for side in zip(self.sides_phi, self.sides_v, strict=True)))
            artificial = self.diameters * (speed + np.hypot(*(self.grad_phi @ psi))) ** 2 / speed
            s = streamline / speed * gram(self.ds * self.lengths**2, jump, jump)
            s += crosswind * speed * gram(self.ds * self.lengths**2, self.jump_v, self.jump_v)
            s += viscosity * sum(gram(self.dx * artificial, g, g) for g in self.grad_v)
            operator = gram(self.dx, self.v, along) + nu * self.stiffness + s
            states.append(np.linalg.solve(mass + dt / 2 * operator, (mass - dt / 2 * operator) @ w))
            middle, change = (states[-1] + w) / 2, states[-1] - w
            sums += [
                dt * self.distance(along @ middle, self.v),
                dt * nu * self.ds @ (self.jump_v @ middle) ** 2,
                lumped * np.sqrt(change @ self.stiffness @ change),
                dt * np.sqrt(middle @ s @ middle),
            ]

        def stream_norm(w):
            psi = self.green @ w
            jumps = np.sqrt(self.ds @ (self.jump_phi @ psi) ** 2)
            return jumps + h**0.5 * self.distance(self.laplace_phi @ psi, self.phi)

        peaks = np.array([abs(w).max() for w in states])
        least = min(max(map(stream_norm, states)), h**0.5 * max(self.norm(self.v @ w) for w in states))
        residuals = [
            h**0.5 * self.norm(exact - self.v @ states[0]),
            h**0.5 * sums[0],
            min(h, np.sqrt(nu * dt * steps)) * np.sqrt(sums[1]),
            dt * (peaks[1:] + peaks[:-1]).sum() / 2 * least,
            h**1.5 * sums[2],
            (speed**0.5 + max(map(top_speed, states)) / speed**0.5) * sums[3],
        ]
        change = states[-1] - states[0]
        columns = {f"estimator.r{k}": value for k, value in enumerate(residuals)}
        columns["estimator.total"] = h**0.5 * sum(residuals)
        columns["estimator.velocity"] = h**0.5 * stream_norm(states[-1]) + columns["estimator.total"]
        columns["drift"] = self.norm(self.v @ change)
        columns["velocity_drift"] = self.norm(np.hypot(*(self.grad_phi @ (self.green @ change))))
        return states[-1][self.order], columns
