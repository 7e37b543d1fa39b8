"""Spreading runs over cores, or over a Dask cluster."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import joblib
from threadpoolctl import threadpool_limits

from rtmpc import arrays
from rtmpc.errors import Error

Mapped = Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], list[Any]]


@contextlib.contextmanager
def workers(jobs: int | None, cluster: str | None) -> Iterator[Mapped]:
    """Gives a function that calls another on each of many tuples of arguments, and keeps their
    order. By default it uses all local cores. ``cluster`` is the address of a Dask scheduler."""
    count = -1 if jobs is None else arrays.whole(jobs, "--jobs")
    with contextlib.ExitStack() as stack:
        if cluster is not None:
            stack.enter_context(_client(cluster))
            stack.enter_context(joblib.parallel_config(backend="dask"))
        parallel = stack.enter_context(joblib.Parallel(count))
        yield lambda function, calls: parallel(joblib.delayed(_alike)(function, *c) for c in calls)


def _alike(function: Callable[..., Any], *arguments: Any) -> Any:
    with threadpool_limits(1):  # or the rounding would depend on the worker
        return function(*arguments)


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise Error("A cluster needs Dask: pip install distributed.") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise Error(f"No Dask scheduler answers at {address}: {error}.") from None
    threads = client.nthreads()
    if max(threads.values(), default=0) != 1:
        client.close()
        raise Error(
            f"The cluster at {address} needs workers of one thread each, since CasADi is not "
            "thread-safe: start them with --nthreads 1."
        )
    return client
