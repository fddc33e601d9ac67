"""Marks that several test files use."""

import pytest

# The engines give one path, so the default tests check a costly law on the compiled one alone.
slow_on_simpy = pytest.mark.parametrize("engine", [pytest.param("simpy", marks=pytest.mark.slow), "compiled"])
