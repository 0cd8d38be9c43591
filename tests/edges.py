"""The coefficients (8) of Hajduk et al. on a run's periodic 2D mesh, worked out apart from the product."""

import h5py
import numpy as np


class Edges:
    """Dense matrices over the vertices: `mass`, `stiffness`, and `c[i, j, axis]`."""

    def __init__(self, run):
        with h5py.File(run.out / "fields.vtkhdf") as file:
            points, corners = file["VTKHDF/Points"][:, :2], file["VTKHDF/Offsets"][1]
            cells = file["VTKHDF/Connectivity"][:].reshape(-1, corners)
        wrapped = np.round((points - points.min(axis=0)) / np.ptp(points, axis=0), 9) % 1
        _, self.first, vertex = np.unique(wrapped, axis=0, return_index=True, return_inverse=True)
        n, self.run = len(self.first), run
        self.mass, self.stiffness, self.c = np.zeros((n, n)), np.zeros((n, n)), np.zeros((n, n, 2))
        for cell in cells:
            block = np.ix_(vertex[cell], vertex[cell])
            for weight, values, slopes in rule(corners):
                jacobian = points[cell].T @ slopes
                gradients, weight = slopes @ np.linalg.inv(jacobian), weight * np.linalg.det(jacobian)
                self.mass[block] += weight * np.outer(values, values)
                self.stiffness[block] += weight * gradients @ gradients.T
                self.c[block] += weight * values[:, None, None] * gradients
        self.lumped = self.mass.sum(axis=1)

    def field(self, name):
        """A field at the vertices, for every snapshot."""
        values = self.run.fields[name][:, self.first]
        return values[:, :, :2] if values.ndim == 3 else values

    def stabilization(self, omega):
        """D of equation (17)."""
        return omega * (self.mass - np.diag(self.lumped))


def rule(corners):
    """The weight, the basis and its gradient at each point of a rule of degree 2."""
    if corners == 3:
        return [(1 / 6, (1 - np.eye(3)[k]) / 2, np.array([[-1.0, -1], [1, 0], [0, 1]])) for k in range(3)]
    nodes = [0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3)]
    return [
        (
            1 / 4,
            np.array([(1 - x) * (1 - y), x * (1 - y), x * y, (1 - x) * y]),
            np.array([[y - 1, x - 1], [1 - y, -x], [y, x], [-y, 1 - x]]),
        )
        for x in nodes
        for y in nodes
    ]
