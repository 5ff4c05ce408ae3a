"""Shares each call's points among processes."""

import contextlib
import multiprocessing
import pickle
import signal
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import numpy as np

from ._errors import InputError, RunError

Evaluate = Callable[[Any], Any]
# So that a slow part does not keep the others waiting, each worker gets up to so many, of at least so many points.
PARTS_EACH, LEAST_PART = 4, 64
# These run threads of their own, which do not survive `fork`.
THREADED = ("jax", "torch", "tensorflow")

# In a worker, its function.
work: list[Evaluate] = []


def start(evaluate: Evaluate | bytes) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    work[:] = [pickle.loads(evaluate) if isinstance(evaluate, bytes) else evaluate]


def run(points: Any) -> Any:
    return work[0](points)


def pickled(evaluate: Evaluate) -> bytes:
    try:
        import cloudpickle

        return bytes(cloudpickle.dumps(evaluate))
    except Exception as error:
        raise InputError(f"the function cannot be sent to the workers: {error}") from error


def parts_of(points: Any, workers: int, is_batched: bool) -> list[Any]:
    """Parts of a batch start at multiples of any vector's length, so that each point meets the same machine code."""
    count = workers * min(PARTS_EACH, max(1, len(points) // (workers * LEAST_PART)))
    step = LEAST_PART if is_batched else 1
    length = -(-len(points) // (count * step)) * step
    return [points[first : first + length] for first in range(0, len(points), length)]


@contextlib.contextmanager
def shared(evaluate: Evaluate, workers: int, is_batched: bool) -> Iterator[Evaluate]:
    """The same function of rows of points."""
    forks = sys.platform == "linux" and not any(name in sys.modules for name in THREADED)
    context = multiprocessing.get_context("fork" if forks else "spawn")
    earlier = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, context, start, (evaluate if forks else pickled(evaluate),))

    def spread(points: Any) -> Any:
        parts = parts_of(points, workers, is_batched)
        return evaluate(points) if len(parts) == 1 else np.concatenate(list(pool.map(run, parts)))

    own: set[Any] = set()
    try:
        # They start now, before the run has threads.
        list(pool.map(int, range(workers)))
        own = set(multiprocessing.active_children()) - earlier
        yield spread
    except BrokenProcessPool as error:
        advice = "" if forks else '; a script must start its work under `if __name__ == "__main__":`'
        raise RunError(f"a worker ended abruptly{advice}") from error
    except BaseException:
        for process in own:
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
