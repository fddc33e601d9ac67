"""The paper's other algorithms, written to be read.

Each is a generator on a `System`. It yields the time of what it will do next, and is resumed when
that time has come. So it knows nothing of the output times, and its path cannot depend on them.
"""

from des_chem.engines.methods.catalogue import algorithm_for

__all__ = ["algorithm_for"]
