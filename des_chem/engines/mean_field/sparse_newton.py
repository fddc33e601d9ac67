"""scipy's BDF for large systems. Full LU factors of a reaction network fill in, so they only precondition."""

from typing import Any

import numpy as np
from scipy import integrate, sparse
from scipy.sparse import linalg


class PreconditionedBdf(integrate.BDF):
    """It solves each Newton step by GMRES with incomplete factors, or else with full ones."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.lu, self.solve_lu = self._factor, lambda system, right: system.solve(right)

    def _factor(self, matrix: Any) -> "_ScaledSystem":
        return _ScaledSystem(matrix, self.atol + self.rtol * abs(self.y))


class _ScaledSystem:
    """In units of the error that each part of the state may have."""

    def __init__(self, matrix: Any, scale: np.ndarray) -> None:
        self._scale, self._is_exact = scale, False
        self._matrix = sparse.csc_matrix(sparse.diags(1 / scale) @ matrix @ sparse.diags(scale))
        # Those that many others read come last.
        self._order = np.argsort(np.diff(self._matrix.indptr), kind="stable")
        self._matrix = self._matrix[self._order][:, self._order]
        try:
            self._factors = linalg.spilu(self._matrix, 1e-2, 4, permc_spec="NATURAL", diag_pivot_thresh=0)
        except RuntimeError:
            self._factor_fully()

    def _factor_fully(self) -> None:
        self._factors, self._is_exact = linalg.splu(self._matrix, "MMD_AT_PLUS_A", 0.01), True

    def solve(self, right: np.ndarray) -> np.ndarray:
        scaled = (right / self._scale)[self._order]
        if not self._is_exact:
            guess = linalg.LinearOperator(self._matrix.shape, self._factors.solve, dtype=float)
            found, failed = linalg.gmres(self._matrix, scaled, rtol=1e-4, restart=40, maxiter=3, M=guess)
            if failed:
                self._factor_fully()
        solution = np.empty(len(right))
        solution[self._order] = self._factors.solve(scaled) if self._is_exact else found
        return solution * self._scale
