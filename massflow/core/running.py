"""Mapping a function over the blocks of a source: as a Dask graph, or as an ordered stream."""

import functools
import operator
import os
import sys
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from ..errors import JobError
from .array_source import ArraySource, is_lazy
from .block import Array, Block
from .source import Source, run_steps, unwrap

T = TypeVar("T")
Span = tuple[int, int]
Graph = dict[Any, Any]
Advance = Callable[[int], None]  # called with each count of finished pixels
_FAN_IN = 8
_thread = threading.local()


def _in_cluster_task() -> bool:
    """Whether this thread runs a Dask worker's task, where waiting for more could deadlock."""
    worker = sys.modules.get("distributed.worker")
    return getattr(_thread, "in_task", False) or hasattr(
        getattr(worker, "thread_state", None), "execution_state"
    )


def worker_count(workers: int | None) -> int:
    """Checks ``workers``. By default it is the usable cores, or 1 within a cluster's task."""
    if workers is None:
        from dask.system import CPU_COUNT  # knows a container's CPU quota too

        # Older versions of Dask see the cores that a process is bound to only through psutil.
        bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else CPU_COUNT
        return 1 if _in_cluster_task() else int(min(CPU_COUNT, bound))
    if operator.index(workers) < 1:
        raise ValueError(f"workers must be at least 1, not {workers}.")
    return int(workers)


def active_client() -> Any:
    """The current ``distributed.Client``, if there is one, and this is none of its tasks."""
    if "distributed" not in sys.modules or _in_cluster_task():
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


def near_the_data(function: Callable[[Source], T], source: Source) -> T:
    """``function(source)``, on a worker if there is a cluster and the source is a file."""
    client = active_client() if source.files else None
    return client.submit(function, source, pure=False).result() if client else function(source)


@contextmanager
def _threads(workers: int | None) -> Iterator[ThreadPoolExecutor]:
    """On any exit, waiting tasks are dropped and running ones finish."""
    inherited = _thread, "in_task", _in_cluster_task()
    pool = ThreadPoolExecutor(worker_count(workers), "massflow", setattr, inherited)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def stream(
    work: Callable[[int, int], T], spans: Iterable[Span], workers: int | None
) -> Iterator[T]:
    """``work(start, stop)`` for each span in order, with threads working a little ahead."""
    count, pending = worker_count(workers), deque[Future[T]]()
    with _threads(count) as pool:
        for span in spans:
            pending.append(pool.submit(work, *span))
            if len(pending) > count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def in_order(
    source: Source,
    function: Callable[[Block, int], T],
    spans: Sequence[Span],
    workers: int | None,
    advance: Advance,
) -> Iterator[T]:
    """``function(block, start)`` of each block in turn, on local threads."""
    results = stream(lambda start, stop: function(source.read(start, stop), start), spans, workers)
    for (start, stop), result in zip(spans, results, strict=True):
        yield result
        advance(stop - start)


def _from_block(shared: Any, start: int, block: Block) -> Any:
    _, steps, function = shared
    return function(run_steps(steps, block, range(start, start + len(block))), start)


def _from_source(shared: Any, start: int, stop: int) -> Any:
    return _from_block(shared, start, shared[0].read(start, stop))


def _from_chunk(shared: Any, start: int, chunk: Array) -> Any:
    return _from_block(shared, start, Block.dense(chunk, shared[0]))


def block_graph(
    source: Source, function: Callable[[Block, int], Any], spans: Sequence[Span], name: str
) -> tuple[Graph, list[Any]]:
    """A graph and its keys. Each task reads a block, runs the steps and calls ``function``."""
    from dask.task_spec import DataNode, Task, TaskRef

    origin, steps = unwrap(source)
    keys, shared = [(name, i) for i in range(len(spans))], f"source-{name}"
    if not (isinstance(origin, ArraySource) and is_lazy(origin)):
        graph: Graph = {shared: DataNode(shared, (origin, steps, function))}
        for key, span in zip(keys, spans, strict=True):
            graph[key] = Task(key, _from_source, TaskRef(shared), *span)
        return graph, keys
    # The user's own graph feeds ours, so that none of its chunks is computed twice.
    edges = sorted({0, source.layout.pixels, *(edge for span in spans for edge in span)})
    numbers = {edge: number for number, edge in enumerate(edges)}
    matrix = origin.lazy_matrix().rechunk((tuple(map(operator.sub, edges[1:], edges)), -1))
    graph = dict(matrix.__dask_graph__())
    graph[shared] = DataNode(shared, (origin.layout.mz, steps, function))
    for key, (start, _) in zip(keys, spans, strict=True):
        chunk = TaskRef((matrix.name, numbers[start], 0))
        graph[key] = Task(key, _from_chunk, TaskRef(shared), start, chunk)
    return graph, keys


def _compute(
    graph: Graph, keys: list[Any], sizes: dict[Any, int], workers: int | None, advance: Advance
) -> Any:
    """The results of ``keys``. Each task that is reported as done is taken out of ``sizes``."""
    if client := active_client():
        from distributed import as_completed

        futures, results = client.get(graph, keys, sync=False), {}
        try:
            for future, result in as_completed(futures, with_results=True):
                if isinstance(result, CancelledError):
                    raise JobError(f"The Dask scheduler dropped the job: {result}")
                results[future.key] = result
                future.release()  # else Dask would compute it again if its worker died
                advance(sizes.pop(future.key, 0))
            return [results[key] for key in keys]
        finally:
            if client.status == "running":
                client.cancel([future for future in futures if future.key not in results])
    import dask.threaded

    with _threads(workers) as pool:
        callbacks = [(None, None, None, lambda key, *_: advance(sizes.pop(key, 0)), None)]
        return dask.threaded.get(graph, keys, pool=pool, callbacks=callbacks)


def map_blocks(
    source: Source,
    function: Callable[[Block, int], T],
    spans: Sequence[Span],
    workers: int | None,
    advance: Advance = lambda pixels: None,
) -> list[T]:
    """``function(block, start)`` of each block, on the active client or on local threads."""
    if source.tiles and not active_client():  # in Dask's order, many tiles would be held at once
        return list(in_order(source, function, spans, workers, advance))
    graph, keys = block_graph(source, function, spans, f"block-{uuid.uuid4().hex}")
    sizes = {key: stop - start for key, (start, stop) in zip(keys, spans, strict=True)}
    return list(_compute(graph, keys, sizes, workers, advance))


def _add(*terms: Any) -> Any:
    return functools.reduce(operator.add, terms)


def sum_blocks(
    source: Source,
    function: Callable[[Block, int], T],
    spans: Sequence[Span],
    workers: int | None,
    advance: Advance,
) -> T:
    """The sum of ``function(block, start)``, added up in a fixed tree to bound memory."""
    from dask.task_spec import Task, TaskRef

    if source.tiles and not active_client():
        return functools.reduce(operator.add, in_order(source, function, spans, workers, advance))
    graph, keys = block_graph(source, function, spans, f"block-{uuid.uuid4().hex}")
    sizes = {key: stop - start for key, (start, stop) in zip(keys, spans, strict=True)}
    while len(keys) > 1:
        name, terms = f"sum-{uuid.uuid4().hex}", keys
        keys = [(name, first) for first in range(0, len(terms), _FAN_IN)]
        for key in keys:
            graph[key] = Task(key, _add, *map(TaskRef, terms[key[1] : key[1] + _FAN_IN]))
    total: T = _compute(graph, keys, sizes, workers, advance)[0]
    advance(sum(sizes.values()))  # a cluster reports only the last task
    return total
