"""The growth rates of the Gresho vortex's inviscid modes, by Rayleigh's equation in an unbounded plane.

A vorticity w(r) exp(i m (angle - c t)) obeys c w = spin w + (dZ/dr / r) psi, where Z is the vortex's own vorticity, and
psi(r) is the integral of (lesser/greater of r and s)^m w(s) s ds / (2 m).
"""

import numpy as np

RINGS = 400


def main() -> None:
    radii = np.linspace(0, 0.4, RINGS + 1)[1:]
    between = np.append(radii - 0.2 / RINGS, 1.0)
    # On each ring w is a sheet, so the jumps of Z stand for its slope.
    jumps = np.diff(np.where(between < 0.2, 10, np.where(between < 0.4, 2 / between - 10, 0)))
    spin = np.minimum(5, 2 / radii - 5)
    ratios = np.minimum.outer(radii, radii) / np.maximum.outer(radii, radii)
    for m in range(1, 7):
        operator = np.diag(spin) + ratios**m / (2 * m) * np.outer(jumps / radii, radii)
        print(f"m = {m}: {m * np.linalg.eigvals(operator).imag.max():.3f}")


if __name__ == "__main__":
    main()
