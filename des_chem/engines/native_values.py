"""What lets machine code read the state of an engine that is written in Python."""

import numpy as np

from des_chem.expressions.tree import Expr, values_read


class NativeValues:
    """A copy of the values that an expression reads, at `address`, and memory for what reads it."""

    def __init__(self, values: list[float], expression: Expr) -> None:
        from des_chem.native.memory import Memory, address

        self.memory, self._values = Memory(), values
        self._reads = sorted(values_read(expression))
        self._array = np.zeros(max(self._reads, default=0) + 1)
        self.address = address(self._array)

    def update(self) -> None:
        for index in self._reads:
            self._array[index] = self._values[index]

    def hand_back(self, indices: list[int]) -> None:
        for index, value in zip(indices, self._array[indices].tolist(), strict=True):
            self._values[index] = value
