"""The approximate method, as a user asks for it."""

from dataclasses import dataclass
from numbers import Real

from des_chem.coercion import scalar
from des_chem.errors import ModelError

LEAPING = "tau_leaping"


@dataclass(frozen=True)
class TauLeaping:
    """A `method` for large numbers of molecules, which fires channels many times at once. It is approximate.

    Attributes:
        epsilon: The accuracy, between 0 and 1. The relative error of a variance is about epsilon or less,
            and that of a mean is far smaller. The cost grows as 1/√epsilon, or for some models as 1/epsilon.
    """

    epsilon: float = 0.03

    def __post_init__(self) -> None:
        epsilon = scalar(self.epsilon)
        if not isinstance(epsilon, Real) or not 0 < float(epsilon) < 1:
            raise ModelError(
                f"TauLeaping has epsilon={self.epsilon!r}. Give a number between 0 and 1, such as 0.03."
            )
        object.__setattr__(self, "epsilon", float(epsilon))
