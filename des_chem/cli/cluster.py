"""The Dask cluster that `--scheduler` names."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from des_chem.cli.messages import say
from des_chem.errors import DesChemError


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None without one."""
    if address is None:
        yield None
        return
    if not address.strip():  # Dask would start a cluster of its own.
        raise ValueError("--scheduler is empty. Give an address, as in tcp://HOST:8786.")
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise DesChemError("--scheduler needs Dask. Install it with: pip install 'des_chem[dask]'") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise DesChemError(
            f"cannot reach a Dask scheduler at {address} ({error}). Check that it is running, and give its "
            "address as tcp://HOST:PORT."
        ) from None
    with client:
        if not client.nthreads():
            say(f"waiting for a worker to join {address}")
        try:
            yield client
        except KilledWorker as error:
            raise DesChemError(f"the cluster gave up. {error}") from None
