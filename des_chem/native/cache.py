"""Machine code on disk.

A file is named for all that went into it, the processor included. It appears whole or not at all,
and carries a checksum. So any processes may share a folder, and a damaged file is only a miss.
"""

import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import config
from numba.core.registry import cpu_target
from numba.misc.appdirs import user_cache_dir

_CHECKSUM_BYTES = 32
_MOST_VERSIONS = 32  # Of one routine in a folder.


class CacheEntry:
    """The place of the routine `name`, which has this `fingerprint` and is defined in the file `source`."""

    def __init__(self, name: str, fingerprint: str, source: str) -> None:
        self._name, self._source = name, source
        self._codegen = cpu_target.target_context.codegen()
        tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        options = config.OPT, config.BOUNDSCHECK, config.LOOP_VECTORIZE, config.SLP_VECTORIZE
        identity = fingerprint, tools, options, config.DEBUGINFO_DEFAULT, self._codegen.magic_tuple()
        self._file = f"{name}-{hashlib.blake2b(repr(identity).encode(), digest_size=16).hexdigest()}.kernel"

    def load(self) -> tuple[Any, str] | None:
        """Numba's library, and the symbol of the routine in it."""
        for folder in self._folders():
            with suppress(OSError):
                content = (folder / self._file).read_bytes()
                payload = content[_CHECKSUM_BYTES:]
                if content[:_CHECKSUM_BYTES] == self._checksum(payload):
                    library, symbol = pickle.loads(payload)
                    return self._codegen.unserialize_library(library), symbol
        return None

    def save(self, library: Any, symbol: str) -> None:
        """With nowhere to write, it does nothing."""
        if library.has_dynamic_globals:  # It holds addresses of this process.
            return
        payload = pickle.dumps((library.serialize_using_object_code(), symbol))
        *_, folder = self._folders()
        draft = folder / f"{self._name}-{secrets.token_hex(16)}.draft"
        with suppress(OSError):
            try:
                draft.write_bytes(self._checksum(payload) + payload)
                draft.replace(folder / self._file)
            finally:
                draft.unlink(missing_ok=True)
            for old in sorted(folder.glob(f"{self._name}-*.kernel"), key=os.path.getmtime)[:-_MOST_VERSIONS]:
                old.unlink()

    def _checksum(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._file.encode() + payload).digest()

    def _folders(self) -> Iterator[Path]:
        """Where numba would look, up to the first folder that can be written."""
        chosen = [Path(config.CACHE_DIR, "des_chem")] if config.CACHE_DIR else []
        beside, personal = Path(self._source).parent / "__pycache__", user_cache_dir("numba", False)
        for folder in (*chosen, beside, Path(personal, "des_chem")):
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
            yield folder
            if os.access(folder, os.W_OK):
                return
