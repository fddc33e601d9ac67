"""What every question starts from: a model, with the values that a call gives it."""

from collections.abc import Iterable, Mapping
from typing import Any

from des_chem.clocks.streams import seed_key
from des_chem.coercion import as_mapping
from des_chem.engines.job import as_seed, as_whole
from des_chem.ensembles.readout import as_record, readout_for
from des_chem.errors import ModelError, suggest
from des_chem.expressions.tree import Expr
from des_chem.model import Model
from des_chem.network.build import network_of
from des_chem.network.start import Start, start_of

__all__ = ["Subject", "as_seed", "as_whole", "derived_seed"]


def derived_seed(seed: int, *purpose: object) -> int:
    """Seeds for different purposes give independent runs."""
    return seed_key(int.from_bytes(repr((hex(seed), *purpose)).encode()))


class Subject:
    """`varied` are parameters and species that will be given other values later."""

    def __init__(self, model: Model, parameters: Any, initial: Any, varied: Iterable[str] = ()) -> None:
        if not isinstance(model, Model):
            network_of(model)
        self._given = dict(as_mapping(parameters, "parameters")), dict(as_mapping(initial, "initial"))
        self.model = model._opened(dict.fromkeys(varied, 1.0) | self._given[0], self._given[1])
        self.network = network_of(self.model)
        self.overrides = self.overrides_with({})
        self.start = self.start_with({})

    def overrides_with(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments `parameters` and `initial`."""
        parameters, initial = map(dict, self._given)
        for name, value in values.items():
            is_state = name in self.model.species or name in self.model.variables
            (initial if is_state else parameters)[name] = value
        return {"parameters": parameters, "initial": initial}

    def start_with(self, values: Mapping[str, Any]) -> Start:
        return start_of(self.network, **self.overrides_with(values))

    def value_of(self, name: str) -> float:
        return self.start.values[self.network.index[name]]

    @property
    def parameters(self) -> dict[str, float]:
        return {name: self.value_of(name) for name in self.network.own_parameters}

    def check_name(self, name: Any, what: str, remedy: str = "") -> None:
        if not (isinstance(name, str) and self.network.has(name)):
            hint = suggest(name, self.network.settable) + remedy
            if name in self.network.observables:
                hint = "It is an observable: name what it is computed from."
            raise ModelError(f"{what} names {name!r}, which is no parameter or species. {hint}")

    def outputs(self, record: Iterable[str] | None) -> dict[str, Expr]:
        return dict(readout_for(self.network, as_record(record), frozenset()).outputs)
