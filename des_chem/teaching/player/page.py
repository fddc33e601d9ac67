"""The player as one self-contained page."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import is_dataclass
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from des_chem.atomic import atomic_write, check_writable
from des_chem.engines.job import as_whole
from des_chem.engines.simpy.simulation import Simulation
from des_chem.errors import SimulationError
from des_chem.model import Model
from des_chem.teaching.player.narration import Phase
from des_chem.teaching.player.recorder import Frame, Recorder
from des_chem.teaching.steps import ending_of, simulation_of, title_of

DEFAULT_STEPS = 50


class Player:
    """A recorded run. A notebook displays it, and `save` writes it as a page."""

    def __init__(self, simulation: Simulation, frames: list[Frame], ending: str) -> None:
        network, last = simulation._state.network, frames[-1]
        last.phases = [*(phase for phase in last.phases if phase.step != 14), Phase(14, "table", ending)]
        self._title, self._events = title_of(simulation), last.step - frames[0].step
        self._run = {
            "reactions": len(network.channels),
            "species": len(network.species),
            "frames": _plain(frames),
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .html file that needs no network and no other file."""
        check_page_path(path)
        with atomic_write(path) as temporary:
            temporary.write_text(self._page(), encoding="utf-8", errors="replace")

    def __repr__(self) -> str:
        return (
            f"<Player: {self._title}, {self._events} events. Display it in a notebook, or call save(path).>"
        )

    def _repr_html_(self) -> str:
        """A frame keeps its styles, scripts and keys apart from the notebook's, and from other players'."""
        return (
            f'<iframe title="{escape(self._title)}" style="width:100%;height:760px;border:0" '
            f'srcdoc="{escape(self._page())}"></iframe>'
        )

    def _page(self) -> str:
        def source(suffix: str) -> str:
            return (files(__package__) / f"player.{suffix}").read_text(encoding="utf-8")

        # With no "<", nothing in a name can end the script element that holds the run.
        run = json.dumps(self._run, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
        return Template(source("html")).substitute(
            title=escape(self._title), style=source("css"), run=run, script=source("js")
        )


def player(
    model: Model | Simulation,
    steps: int = DEFAULT_STEPS,
    *,
    seed: int | None = None,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, int] | None = None,
) -> Player:
    """A page that plays a run forwards and back, through the steps of the paper's Algorithm 7.

    Its numbers are those of `clock_tables`. Display the result in a notebook, or `save` it. If the run
    fails, the exception's `partial` is a player of the run so far.

    Args:
        model: A model, to start the run that `trace` gives for `seed`; or a live `Simulation`, which
            is advanced by `steps`.
        steps: How many events to record.
        seed: As in `simulate`, for a model.
        parameters: Likewise.
        initial: Likewise.
    """
    steps = as_whole(steps, "steps", 0)
    simulation = simulation_of(model, seed, parameters, initial)
    recorder = Recorder(simulation)
    try:
        is_whole = all(recorder.record_event() for _ in range(steps))
    except SimulationError as error:
        error.partial = Player(simulation, recorder.frames, f"The run fails after this: {error}")
        raise
    if is_whole and not simulation.stopped:
        ending = "The recording ends here. Ask for more steps to see more."
    elif simulation.stopped or simulation.env.peek() == math.inf:
        ending = ending_of(simulation)
    else:
        ending = f"No further event came by t = {simulation.now:.6g}, where the recording gave up."
    return Player(simulation, recorder.frames, ending)


def check_page_path(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"cannot save {os.fspath(path)}: a player is a web page. End the name with .html.")
    check_writable(path)


def _plain(value: Any) -> Any:
    """What JSON can hold. A number that is not finite becomes text that JavaScript's `Number` reads."""
    if isinstance(value, float):
        return value if math.isfinite(value) else json.dumps(value)
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    return _plain(vars(value)) if is_dataclass(value) else value
