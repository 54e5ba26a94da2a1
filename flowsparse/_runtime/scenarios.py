"""Running many scenarios in chunks: on our own threads, or on any executor."""

import threading
import uuid
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import copy_context
from itertools import count
from typing import Any

import numpy as np

from .._utils.validation import unmasked
from .progress import progress_bar
from .threads import resolve_threads, serial_blas

# Inputs and outputs: for each name, a sequence with one entry for each scenario.
Changes = Mapping[str, Any]
Outputs = dict[str, Any]
# The function that builds a study on a worker, and its arguments.
Recipe = tuple[Callable[..., "Study"], tuple[Any, ...]]

_MAX_CHUNK, _CHUNK_BYTES = 256, 2**24
# Chunks submitted to an executor at a time. It is fixed, since an executor does not tell how many workers it has.
_MAX_IN_FLIGHT = 64


class Study(ABC):
    """A batch of scenarios: the data that they share, and how to run a chunk of them."""

    # The fewest scenarios that are worth the cost of a thread. Its last chunks may have half as many.
    grain = 1
    # The scenarios that one thread runs side by side, in SIMD lanes.
    width = 1
    # A thread's first chunks may have so many, even if that leaves it few.
    ample_chunk = 1
    # The context in which a chunk is run.
    blas: Callable[[], AbstractContextManager[None]] = staticmethod(serial_blas)

    @abstractmethod
    def recipe(self) -> Recipe:
        """How a worker makes this study again. It goes with every chunk, so it should hold data and no analysis."""

    @abstractmethod
    def allocate(self, n: int) -> Outputs:
        """Outputs for `n` scenarios."""

    @abstractmethod
    def runner(self) -> Callable[[Changes, Outputs], None]:
        """A function, for the use of one thread, that fills the outputs of a chunk."""

    @abstractmethod
    def fail(self, outputs: Outputs, k: int, error: BaseException) -> None:
        """Record in `outputs` that scenario `k` failed with `error`."""

    def cancel(self) -> None:  # noqa: B027 - most chunks are short enough to wait for
        """Ask the running chunks to stop."""


def reason(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def scenario_array(values: Any, name: str, width: int) -> Any:
    """Check only the shape: a bad value costs its own scenario and no other."""
    array = np.asarray(unmasked(values, name))
    if array.ndim != 2 or array.shape[1] != width or array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be numbers of shape (n_scenarios, {width}), not {array.dtype} of {array.shape}")
    return array


def _count(changes: Changes) -> int:
    counts = {name: len(values) for name, values in changes.items()}
    if len(set(counts.values())) != 1:
        raise ValueError(f"give one or more things to vary, each for the same number of scenarios; got {counts}")
    return max(counts.values())


def rows_of(values: Changes, part: slice) -> Outputs:
    return {name: column[part] for name, column in values.items()}


def _chunk_for_threads(study: Study, n: int, n_left: int, n_threads: int) -> int:
    """Several chunks for each thread, in whole sets of lanes unless that would leave a thread without any.

    The last chunks are smaller, so that the threads end together.
    """
    if n <= study.grain:
        return n
    largest = max(min(n // (8 * n_threads), _MAX_CHUNK), 2 * study.grain - 1, study.ample_chunk)
    size = max(min(largest, n_left // (2 * n_threads - 1)), study.grain // 2, 1)
    return min(size + -size % study.width, max(-(-n // n_threads), study.grain))


def require_executor(executor: Any) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}")


def run_study(
    study: Study, changes: Changes, n_threads: int | None, executor: Executor | None, progress: bool
) -> Outputs:
    n, n_threads = _count(changes), resolve_threads(n_threads, openmp=False)
    require_executor(executor)
    outputs = study.allocate(n)
    row_bytes = sum(getattr(column, "nbytes", 0) for column in (*outputs.values(), *changes.values())) // max(n, 1)
    parts, start = list[slice](), 0
    while start < n:
        size = min(n // _MAX_IN_FLIGHT, _MAX_CHUNK) if executor else _chunk_for_threads(study, n, n - start, n_threads)
        parts.append(slice(start, start := min(start + max(min(size, _CHUNK_BYTES // (row_bytes + 1)), 1), n)))
    with progress_bar(progress, n, "scenario") as bar:
        if executor is None:
            _on_threads(study, changes, outputs, parts, n_threads, bar.update)
        else:
            for part in _on_executor(study, changes, outputs, parts, executor):
                bar.update(part.stop - part.start)
    return outputs


def _on_threads(
    study: Study, changes: Changes, outputs: Outputs, parts: list[slice], n_threads: int, report: Callable[[int], Any]
) -> None:
    """The calling thread is one of the `n_threads`, and the only one to `report` how many more scenarios are done."""
    waiting, unreported, errors = deque(parts), deque[int](), list[BaseException]()

    def work(after_chunk: Callable[[], None]) -> None:
        if not waiting:
            return
        # A runner exists before it takes a chunk, so that `cancel` reaches every chunk that was taken.
        run = study.runner()
        with study.blas():
            while part := _take(waiting):
                run(rows_of(changes, part), rows_of(outputs, part))
                unreported.append(part.stop - part.start)
                after_chunk()

    def catch_up() -> None:
        while unreported:
            report(unreported.popleft())

    def stop(error: BaseException) -> None:
        errors.append(error)
        waiting.clear()
        study.cancel()

    def assist() -> None:
        try:
            work(lambda: None)
        except BaseException as error:
            stop(error)

    if (n_helpers := min(n_threads, len(parts)) - 1) < 1:
        work(catch_up)
        return
    with ThreadPoolExecutor(n_helpers) as pool:
        try:
            # The context holds NumPy's handling of errors, which must not depend on the thread that takes a chunk.
            helpers = [pool.submit(copy_context().run, assist) for _ in range(n_helpers)]
            work(catch_up)
            for helper in helpers:
                helper.result()
                catch_up()
        except BaseException as error:
            stop(error)
    if errors:
        # Later ones may only say that a chunk was cancelled.
        raise errors[0]


def _take(waiting: deque[slice]) -> slice | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


_worker = threading.local()


def _run_remotely(token: str, recipe: Recipe, attempt: int, changes: Changes) -> Outputs:
    """Each worker thread keeps the last study that it saw, and so analyses it once.

    `attempt` makes each call distinct, or Dask would answer a repeated one with the failure that it remembers.
    """
    if getattr(_worker, "token", None) != token:
        study = recipe[0](*recipe[1])
        _worker.study, _worker.run, _worker.token = study, study.runner(), token
    outputs = _worker.study.allocate(_count(changes))
    with _worker.study.blas():
        _worker.run(changes, outputs)
    return outputs


def _on_executor(
    study: Study, changes: Changes, outputs: Outputs, parts: list[slice], executor: Executor
) -> Iterator[slice]:
    token = uuid.uuid4().hex
    # The executor serialises it, if at all, in its own way: Dask's can send functions that pickle cannot.
    recipe = study.recipe()
    attempts = count()
    waiting, in_flight = deque(parts), deque[tuple[slice, Future[Outputs]]]()

    def submit(part: slice) -> Future[Outputs]:
        try:
            return executor.submit(_run_remotely, token, recipe, next(attempts), rows_of(changes, part))
        except Exception as error:  # a pool that broke takes nothing more, but what it finished is kept
            refused = Future[Outputs]()
            refused.set_exception(error)
            return refused

    suspects = deque[slice]()
    try:
        while waiting or in_flight or suspects:
            # A worker that dies takes its whole queue with it, so a scenario is blamed only if it fails alone.
            alone = not (waiting or in_flight)
            if alone:
                waiting.append(suspects.popleft())
            while waiting and len(in_flight) < _MAX_IN_FLIGHT:
                in_flight.append((waiting[0], submit(waiting.popleft())))
            part, future = in_flight.popleft()
            try:
                for name, column in future.result().items():
                    outputs[name][part] = column
            except Exception as error:
                if not alone:
                    singles = [slice(k, k + 1) for k in range(part.start, part.stop)]
                    (waiting if len(singles) > 1 else suspects).extend(singles)
                    continue
                study.fail(outputs, part.start, error)
            yield part
    finally:
        for _, future in in_flight:
            future.cancel()
