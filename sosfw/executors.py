"""The executors on which independent solves can run."""

from concurrent.futures import Executor
from typing import Any

from sosfw.errors import ModelError


def checked(executor: Any) -> Executor:
    """Return the user's `concurrent.futures` executor, or that of their Dask `Client`."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit") or isinstance(executor, type):
        raise ModelError("executor must be a concurrent.futures executor or a Dask Client.")
    return executor
