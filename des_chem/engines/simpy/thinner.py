"""Bounds and verdicts for an `AgeHazard`, from the same machine code as the compiled engine's."""

from collections.abc import Callable

from des_chem.engines.native_values import NativeValues
from des_chem.engines.state import State
from des_chem.events.hazards import Candidate
from des_chem.network.faults import Fault
from des_chem.network.network import Hazard


class NativeThinner:
    def __init__(self, state: State, hazard: Hazard, note_brief: Callable[[float, str], None]) -> None:
        from des_chem.native import thinning
        from des_chem.native.memory import address

        self._native, self._state, self._note_brief = thinning, state, note_brief
        self._channel = state.network.channels[hazard.channel]
        self.values = NativeValues(state.values, hazard.rate)
        struct = thinning.write_thinning(self.values.memory, hazard.rate, self.values.address)
        self._struct, self._address, self._draw = struct[0], address(struct), state.stream(self._channel.gaps)

    def is_outdated(self) -> bool:
        self.values.update()
        return bool(self._native.has_left_box.call(self._address))

    def find(self, birth: float, age: float) -> Candidate:
        time = max(self._state.now, self._native.find_candidate.call(self._address, birth, age, self._draw()))
        if self._struct["is_brief"]:
            self._note_brief(time, self._channel.name)
        return Candidate(time, age, float(self._struct["age"]), float(self._struct["bound"]))

    def accepts(self, birth: float, candidate: Candidate, molecules: int) -> bool:
        self.values.update()
        verdict = self._native.judge.call(
            self._address, birth, candidate.age, candidate.bound, self._draw(), molecules
        )
        if verdict in (self._native.INVALID, self._native.UNBOUNDED):
            fault = Fault.HAZARD if verdict == self._native.INVALID else Fault.UNRESOLVED
            self._state.fail(fault, self._channel.name, float(self._struct["hazard"]))
        return verdict == self._native.ACCEPTED
