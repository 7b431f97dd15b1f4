"""A few eigenvalues s of a large sparse system s B x = A x, whose B may be singular."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eig
from scipy.sparse import csc_array
from scipy.sparse.linalg import SuperLU, splu

from hydroml.arrays import Array, Mask

TOLERANCE = 1e-9


@dataclass(frozen=True)
class Pencil:
    """A and B have one pattern of entries. |weights × x|² is the energy of a state."""

    a: csc_array
    b: csc_array
    weights: Array

    def factored(self, s: complex) -> SuperLU:
        """The LU factorisation of s B − A."""
        return splu(csc_array((s * self.b.data - self.a.data, self.a.indices, self.a.indptr), self.a.shape))

    def inverse(self, shift: float) -> Callable[[Array], Array]:
        """The map with the eigenvalues 1 / (shift − s), on the weighted states that hold energy."""
        live = np.flatnonzero(self.weights)
        weights, factors = self.weights[live], self.factored(shift)
        b = self.b[:, live].multiply(1 / weights).tocsr()
        return lambda x: (factors.solve(b @ x)[live].T * weights).T

    def slowest(
        self, wanted: Callable[[np.ndarray], Mask], shift: float, expected: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The `wanted` eigenvalues, which lie around `shift`, and their states as columns.

        This is Arnoldi's method, with more steps until they converge. ARPACK asks for a count in place of
        a region, and then stalls on the many overdamped modes that a bulk viscosity puts on the real axis.
        """
        apply, size = self.inverse(shift), int(np.count_nonzero(self.weights))
        basis, hessenberg = np.random.default_rng(0).normal(size=(1, size)), np.zeros((1, 0))
        basis /= np.linalg.norm(basis)
        steps = 4 * expected + 24
        while True:
            whole = 1.5 * steps >= size
            if whole:
                values, vectors = eig(apply(np.eye(size)), check_finite=False)
            else:
                basis, hessenberg = _grown(apply, basis, hessenberg, steps)
                values, vectors = eig(hessenberg[:-1], check_finite=False)
            s = shift - 1 / np.where(values == 0, 1e-300, values)
            kept = wanted(s)
            errors = hessenberg[-1, -1:] * np.abs(vectors[-1, kept] / values[kept]) if not whole else 0.0
            if np.all(errors < TOLERANCE):
                break
            steps += steps // 2
        states = np.zeros((len(self.weights), kept.sum()), complex)
        live = self.weights > 0
        states[live] = (vectors[:, kept] if whole else basis[:-1].T @ vectors[:, kept]) / self.weights[
            live, None
        ]
        return s[kept], states

    def nearest(self, s: complex, state: np.ndarray) -> tuple[complex, np.ndarray] | None:
        """The eigenvalue that a good guess of it and of its state leads to, by inverse iteration."""
        energy = self.weights**2
        for _ in range(6):
            # Shifted slightly, since an exact guess would make the matrix singular.
            shift = s * (1 + 1e-7)
            factors = self.factored(shift)
            for _ in range(4):
                image = factors.solve(self.b @ state)
                weighted = image.conj() * energy
                norm = (weighted @ image).real
                before, s = s, shift - (weighted @ state) / norm
                state = image / np.sqrt(norm)
                if abs(s - before) < TOLERANCE * abs(s):
                    return complex(s), state
        return None


def _grown(
    apply: Callable[[Array], Array], basis: Array, hessenberg: Array, steps: int
) -> tuple[Array, Array]:
    done = hessenberg.shape[1]
    basis, hessenberg = np.pad(basis, [(0, steps - done), (0, 0)]), np.pad(hessenberg, (0, steps - done))
    for k in range(done, steps):
        vector, known = apply(basis[k]), basis[: k + 1]
        for _ in range(2):  # once is not enough to stay orthogonal
            parts = known @ vector
            vector -= parts @ known
            hessenberg[: k + 1, k] += parts
        hessenberg[k + 1, k] = np.linalg.norm(vector)
        basis[k + 1] = vector / hessenberg[k + 1, k]
    return basis, hessenberg
