"""The steps of a flow, from the same machine code as the compiled engine's."""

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
        self._blocks = [index + place for index in flow.variables for place in range(BLOCK)]
        read = [Expr("value", value=index) for index in flow.reads.union(self._blocks)]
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
        self._values.hand_back(self._blocks)
        return state.values[self._flow.variables[0] + DUE]
