"""One-line messages on stderr."""

import os
import re
import sys
import traceback

from des_chem.errors import DesChemError

# The library's messages name Python arguments.
_OPTIONS = {
    r"\bmolecules_per_unit\b": "--molecules-per-unit",
    r"\bmax_events\b": "--max-events",
    r"\b(engine|method|laws)='(\w+)'": r"--\1 \2",
    r"\bworkers=(\d+)": r"--workers \1",
    r"\blaws (names|asks)\b": r"--laws \1",
    r"^error: (record|sweep) names": r"error: --\1 names",
    r"\b(?<!--)observe(?= lists| has|,|\.)": "--observe",
    r"\bobserve\[('[^']*')\]": r"--observe \1",
    r"\bparticles= ": "--particles ",
    r"\bplot_paths\b": "--plot-paths",
    r"\bper_run\b(?=[ ,])": "--per-run",
}


def say(message: str) -> None:
    for pattern, option in _OPTIONS.items():
        message = re.sub(pattern, option, message)
    print("des-chem:", re.sub(r"\s*\n\s*", " ", message.strip()), file=sys.stderr)


def explain(error: BaseException, model_file: str) -> str | None:
    """What the user got wrong, or None for a fault of ours, which deserves its traceback."""
    notes = getattr(error, "__notes__", [])
    place = _place_in(model_file, error)
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        place, text = f"{error.filename}, line {error.lineno}", f"{type(error).__name__}: {error.msg}"
    elif isinstance(error, DesChemError) or (place is None and isinstance(error, ValueError | OSError)):
        text = str(error)
    elif isinstance(error, MemoryError):
        text = "there is not enough memory. Ask for fewer --runs or --points, or --record fewer outputs."
    elif place is not None:
        text = f"{type(error).__name__}: {error}"
    else:
        return None
    short_notes = [note for note in notes if "\n" not in note]  # The others are tracebacks from workers.
    if short_notes and not text.endswith("."):
        text += "."
    return " ".join([f"{place}: {text}" if place else text, *short_notes])


def _place_in(model_file: str, error: BaseException) -> str | None:
    """The last line that `error` passed through in the user's Python file or in a module beside it."""
    if not model_file.lower().endswith(".py"):
        return None
    frames = [
        (frame.filename, frame.lineno, frame.name) for frame in traceback.extract_tb(error.__traceback__)
    ]
    for note in getattr(error, "__notes__", []):
        frames += re.findall(r'File "(.*)", line (\d+), in (.*)', note)
    folder = os.path.dirname(os.path.realpath(os.path.expanduser(model_file)))
    for file, line, function in reversed(frames):
        if file == "<dynamic-code>":  # Code that was sent to a worker has lost its file's name.
            return f"{function}, line {line}"
        if os.path.isfile(file) and os.path.dirname(os.path.realpath(file)) == folder:
            return f"{os.path.basename(file)}, line {line}"
    return None
