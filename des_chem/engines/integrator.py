"""The steps of flows, for the engines that are written in Python. All call the same machine code."""

import math
from collections.abc import Iterable

from des_chem.engines.native_values import NativeValues
from des_chem.engines.state import State
from des_chem.expressions.tree import Expr
from des_chem.expressions.variables import BLOCK, DUE
from des_chem.model.flows import Flow
from des_chem.network.faults import Fault


class NativeIntegrator:
    def __init__(self, state: State, flow: Flow) -> None:
        from des_chem.native import flow_steps
        from des_chem.native.memory import address

        self._state, self._flow, self._take_step = state, flow, flow_steps.take_step.call
        self.reads = flow.reads
        self.blocks = [index + place for index in flow.variables for place in range(BLOCK)]
        read = [Expr("value", value=index) for index in self.reads.union(self.blocks)]
        self._values = NativeValues(state.values, Expr("add", tuple(read)))
        struct = flow_steps.write_integrator(
            self._values.memory, flow, self._values.address, state.network.tolerance
        )
        self._struct, self._address = struct[0], address(struct)

    def step(self) -> float:
        """Give the variables their polynomials from now on, and return up to when those hold."""
        state = self._state
        self._values.update()
        if code := self._take_step(self._address, state.now, state.horizon):
            state.fail(Fault(int(code)), "", float(self._struct["value"]), int(self._struct["culprit"]))
        self._values.hand_back(self.blocks)
        return state.values[self._flow.variables[0] + DUE]


class Flows:
    """Some flows of a state that has no calendar, as in a forecast or a replay. Each is due at first."""

    def __init__(self, state: State, flows: Iterable[Flow]) -> None:
        self._state = state
        self._due = {NativeIntegrator(state, flow): state.now for flow in flows}

    @property
    def next_time(self) -> float:
        return min(self._due.values(), default=math.inf)

    def note_changes(self, values: Iterable[int]) -> None:
        for integrator in self._due:
            if not integrator.reads.isdisjoint(values):
                self._due[integrator] = self._state.now

    def step(self, time: float) -> list[int]:
        """Begin a step of each that is due at `time`. Returns the values that this changes."""
        self._state.move_to(time)
        stepping = [integrator for integrator, due in self._due.items() if due <= time]
        self._due.update({integrator: integrator.step() for integrator in stepping})
        return [index for integrator in stepping for index in integrator.blocks]
