"""Tells whether a function draws random numbers, even where they seldom change its value."""

import gc
import pickle
import random
import secrets
import weakref
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

GENERATORS = (np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random)
# These draw from the system, or make a generator that is gone before its state can be compared.
SOURCES = (np.random.default_rng, random.SystemRandom, secrets, *GENERATORS)
LIBRARIES = ("builtins", "numpy", "scipy", "sympy", "mpmath", "pandas", "numba", "llvmlite", "jax")
MOST_OBJECTS = 5000


def names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(names_in(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def reachable(function: Any) -> Iterator[Any]:
    """What the function's code can name, nearest first. The insides of libraries are left out."""
    queue, seen, names = [function], {id(function)}, set[str]()
    for item in queue:
        yield item
        if isinstance(item, FunctionType | type) and str(item.__module__).partition(".")[0] in LIBRARIES:
            continue
        if isinstance(item, FunctionType):
            names |= names_in(item.__code__)
            more = [item.__closure__, item.__defaults__, item.__kwdefaults__, *map(item.__globals__.get, names)]
        elif isinstance(item, ModuleType | type):
            more = [vars(item).get(name) for name in [*names, "__call__"]]
        else:
            more = gc.get_referents(item)
        for each in more[: max(MOST_OBJECTS - len(queue), 0)]:
            # A proxy raises at any question once its object is gone.
            if id(each) not in seen and type(each) not in weakref.ProxyTypes:
                seen.add(id(each))
                queue.append(each)


class Draws:
    """Watches the global generators, and those within a function's reach, from now on."""

    def __init__(self, function: Any) -> None:
        found = list(reachable(function))
        self.unwatchable = any(
            isinstance(item, random.SystemRandom) or any(item is source for source in SOURCES) for item in found
        )
        self.generators = [] if self.unwatchable else [item for item in found if isinstance(item, GENERATORS)]
        self.start = self.state()

    def state(self) -> list[bytes]:
        return [pickle.dumps(each) for each in [random.getstate(), np.random.get_state(), *self.generators]]

    def happened(self) -> bool:
        return self.unwatchable or self.state() != self.start
