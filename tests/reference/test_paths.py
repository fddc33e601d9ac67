"""A seed keeps the path that it had in the first release (commit 020814e), or when its case was added."""

import json

import pytest

from des_chem.clocks import streams
from tests.marks import slow_on_simpy
from tests.reference.cases import Path, from_files, on_both_engines, on_one_engine
from tests.reference.record import FILE

PATHS = {name: Path(*path) for name, path in json.loads(FILE.read_text()).items()}
BOTH, ONE = on_both_engines(), on_one_engine()


def assert_pinned(name, path):
    assert path[:3] == PATHS[name][:3], name
    assert path.time_sum == pytest.approx(PATHS[name].time_sum, rel=1e-6), name


# The first release stopped this run for a rate that was undefined while a reactant was absent.
CUT_SHORT = "random, over 16 channels, 0"
VERY_LARGE = "a very large network"


@pytest.mark.filterwarnings("ignore:the clock of")
@pytest.mark.parametrize("name", [name for name in BOTH if name not in (CUT_SHORT, VERY_LARGE)])
def test_on_both_engines(name, engine):
    assert_pinned(name, BOTH[name](engine=engine))


@slow_on_simpy
def test_a_very_large_network(engine):
    assert_pinned(VERY_LARGE, BOTH[VERY_LARGE](engine=engine))


def test_a_run_that_was_wrongly_stopped_keeps_its_events_and_goes_on(engine):
    case, pinned = BOTH[CUT_SHORT], PATHS[CUT_SHORT]
    assert case.func(*case.args[:3], pinned.events, engine=engine).time_sum == pytest.approx(pinned.time_sum)
    assert case(engine=engine).events > pinned.events


@pytest.mark.parametrize("name", ONE)
def test_on_one_engine(name):
    assert_pinned(name, ONE[name]())


def test_model_files(shared):
    cases = from_files(shared)
    assert cases.keys() == PATHS.keys() - BOTH.keys() - ONE.keys()
    for name, case in cases.items():
        assert_pinned(name, case())


def test_a_change_to_the_streams_is_noticed(monkeypatch):
    monkeypatch.setattr(streams, "_FIRST_BLOCK", 32)
    with pytest.raises(AssertionError):
        assert_pinned("a user's clock", BOTH["a user's clock"]())
