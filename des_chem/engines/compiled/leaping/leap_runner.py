"""Calls the leaping kernel, and does for it what only Python can."""

import math

import numpy as np

from des_chem.clocks.independence import is_independent
from des_chem.clocks.philox import GAPS_PER_BLOCK
from des_chem.clocks.streams import Source
from des_chem.engines.compiled import layout, runner
from des_chem.engines.compiled.batch_arrays import BatchArrays
from des_chem.engines.compiled.leaping import attempts, barriers, completions, holding, leap_layout, planning
from des_chem.engines.compiled.leaping.leap_tables import LeapTables, leapable
from des_chem.engines.compiled.leaping.leaping_kernel import run_leaping
from des_chem.engines.compiled.leaping.survival_tables import SurvivalTable, survival_table
from des_chem.engines.compiled.spares import borrow
from des_chem.engines.compiled.workspace import Workspace, routines
from des_chem.engines.job import Batch, Job
from des_chem.expressions.tree import Expr
from des_chem.native import interpreter, panels, structs
from des_chem.native.formula import write_formula
from des_chem.native.memory import address, aligned
from des_chem.network.ages import check_room
from des_chem.network.network import Network
from des_chem.network.start_table import StartTable

_FIRST_COHORTS = 4 * completions.MOST_GATHERED
_ROUGHLY = 1e-6  # The tolerance of panels, which only say how smooth a function is.
_UNUSED = Expr("name", value="unused")  # With a leaf of its own, a Formula holds no count fixed.


def prepare(job: Job, runs: int) -> int:
    """As in `runner.py`, which does the runs of a network that has nothing to leap."""
    if not job.network.derive(leapable):
        return runner.prepare(job, runs, False)
    job.network.derive(routines)
    job.network.derive(_leap_routines)
    run_leaping.load()
    return 1


def run_batch(job: Job, batch: Batch, stop: np.ndarray | int, epsilon: float) -> None:
    if not job.network.derive(leapable):
        return runner.run_batch(job, batch, stop)
    flag, steps = runner.flag_and_steps(stop)
    batch.error = _LeapRunner(job, batch, BatchArrays(job, batch, flag, ()), epsilon).run(steps)


def _leap_routines(network: Network) -> dict[str, int]:
    tables = network.derive(LeapTables)
    of_stages = "sort_stages limit_stages expect_completions pass_on draw_completions keep_cohorts single_out"
    needs = {
        "probe": (planning.probe, True),
        "attempt": (attempts.attempt, True),
        "limit_in_time": (barriers.limit_in_time, tables.timelines),
        "crosses_switch": (barriers.crosses_switch, tables.switches),
        "show_middle": (holding.show_middle, tables.fields["holder_count"]),
        **{name: (getattr(completions, name), len(tables.stages)) for name in of_stages.split()},
        "evaluate": (interpreter.evaluate, tables.has_code),
        "curve_renew": (panels.renew, tables.timelines),
    }
    return {field: routine.load() for field, (routine, needed) in needs.items() if needed}


class LeapSpace(Workspace):
    """Completions that are singled out of cohorts come in any order, so no queue is a ring."""

    def __init__(self, network: Network) -> None:
        super().__init__(network, False, frozenset())
        tables, memory, values = network.derive(LeapTables), self.memory, address(self.values)

        def own(kind: type, template: np.ndarray) -> np.ndarray:
            (array := memory.new(kind, len(template)))[:] = template
            return array

        fluxes, self._stages = (
            own(leap_layout.Flux, tables.fluxes),
            own(leap_layout.StageRecord, tables.stages),
        )
        # Most of these are never written to, and so take no memory.
        shape = len(fluxes), leap_layout.MOST_STRETCHES
        self._stretches = np.empty(shape, structs.layout(leap_layout.Stretch))
        fluxes["stretches"] = address(self._stretches) + self._stretches.strides[0] * np.arange(len(fluxes))
        self._cohorts = [aligned(leap_layout.Cohort, 0).reshape(2, 0)] * len(self._stages)
        self._tables: dict[int, SurvivalTable] = {}
        self._sources: dict[int, Source] = {}
        for number, stage in enumerate(self._stages):
            stage["newborn"] = memory.struct(leap_layout.Cohort)
            self.grow_cohorts(number)
        timelines = [
            (
                address(panels.write_curve(memory, curve, values, False, _ROUGHLY)),
                weight,
                0.0,
                is_rate,
            )
            for curve, (weight, is_rate) in tables.timelines.items()
        ]
        addresses = dict(network.derive(_leap_routines))
        for field in addresses.keys() & structs.fields(layout.Run).keys():
            self.run[field] = addresses.pop(field)
        self.leap = memory.new(
            leap_layout.Leap,
            **tables.fields,
            **addresses,
            point=memory.copy(float, tables.registers),
            fluxes=address(fluxes),
            stocks=address(own(leap_layout.Stock, tables.stocks)),
            stages=address(self._stages),
            partials=address(own(leap_layout.Partial, tables.partials)),
            timelines=memory.copy(leap_layout.Timeline, timelines),
            switches=write_formula(memory, tables.switches, values, _UNUSED) if tables.switches else 0,
            generator=memory.struct(layout.Sfc64),
            mode=memory.struct(float, network.one + 1),
            image=memory.struct(float, len(network.species)),
            all_transitions=self.run["transitions"],
            all_dependents=self.run["dependents"],
        )
        self.seeds = memory.struct(layout.Stream, gaps=memory.struct(float, GAPS_PER_BLOCK))

    def bind(self, starts: StartTable, row: int, is_new_call: bool = False) -> None:
        super().bind(starts, row, is_new_call)
        start = starts.start(self.network, row, with_moment=False) if len(self._stages) else None
        for number, stage in enumerate(self._stages):
            if start and isinstance(wait := self.network.delays[stage["number"]].wait, Source):
                source, old = start.bound(wait), self._sources.get(number)
                if is_new_call or old is None or old.clock is not source.clock:
                    assert source.clock is not None
                    self._sources[number] = source
                    stage["segment_count"], stage["is_dependent"] = 0, not is_independent(source.clock)

    def tabulate(self, number: int) -> None:
        table = self._tables[number] = survival_table(self._sources[number])
        for field, value in {**table.fields, "segments": address(table.segments)}.items():
            self._stages[number][field] = value

    def grow_cohorts(self, number: int) -> None:
        stage, old = self._stages[number], self._cohorts[number]
        capacity = max(_FIRST_COHORTS, 4 * old.shape[1])
        if capacity > 100_000:
            channel = self.network.channels[self.network.delays[stage["number"]].channel]
            check_room(capacity, 2 * old.itemsize, channel.name)
        new = self._cohorts[number] = aligned(leap_layout.Cohort, 2 * capacity).reshape(2, -1)
        new[:, : old.shape[1]] = old
        stage["waiting"], stage["parts"], stage["capacity"] = address(new[0]), address(new[1]), capacity
        self.growth += old.shape[1]


class _LeapRunner(runner.Runner):
    _space: LeapSpace

    def __init__(self, job: Job, batch: Batch, arrays: BatchArrays, epsilon: float) -> None:
        super().__init__(job, batch, arrays, borrow(job.network, LeapSpace))
        leap, share = self._space.leap[0], math.sqrt(epsilon)
        leap["epsilon"], leap["share"], leap["few"] = epsilon, share, 4 / share

    def _call_kernel(self) -> None:
        run_leaping.call(self._space.address, address(self._space.leap), self._space.seeds)

    def _serve(self, request: int, index: int) -> None:
        if request == leap_layout.TABULATE:
            self._space.tabulate(index)
        elif request == leap_layout.GROW_COHORTS:
            self._space.grow_cohorts(index)
        else:
            super()._serve(request, index)
