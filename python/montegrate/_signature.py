"""Matches a function's arguments to the variables, the parameters and SciPy's `args`."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from inspect import Parameter
from typing import Any

import numpy as np

from ._errors import InputError

POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)


def parameters_of(function: Callable[..., Any]) -> list[Parameter]:
    """A ufunc, or a function whose signature is not known, takes anything by position."""
    function = function.pyfunc if isinstance(function, np.vectorize) else function
    try:
        if not isinstance(function, np.ufunc):
            return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        pass
    return [Parameter("args", Parameter.VAR_POSITIONAL)]


@dataclass
class Signature:
    function: Callable[..., Any]
    parameters: list[Parameter]
    # The problem's parameters that it takes, by name.
    params: dict[str, Any]
    args: tuple[Any, ...]

    @classmethod
    def of(cls, function: Callable[..., Any], params: dict[str, Any], args: tuple[Any, ...] = ()) -> "Signature":
        parameters = parameters_of(function)
        names = {each.name for each in parameters if each.kind != each.VAR_POSITIONAL}
        takes_all = any(each.kind == each.VAR_KEYWORD for each in parameters)
        return cls(function, parameters, {name: params[name] for name in params if takes_all or name in names}, args)

    @property
    def slots(self) -> list[Parameter]:
        """The positional arguments that no parameter fills."""
        return [each for each in self.parameters if each.kind in POSITIONAL and each.name not in self.params]

    @property
    def required(self) -> list[str]:
        return [each.name for each in self.slots if each.default is each.empty]

    @property
    def keywords(self) -> set[str]:
        kinds = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
        return {each.name for each in self.parameters if each.kind in kinds} - set(self.params)

    def takes(self, count: int) -> bool:
        """Whether it can take so many arguments and then `args`."""
        is_open = any(each.kind == each.VAR_POSITIONAL for each in self.parameters)
        return len(self.required) <= count + len(self.args) and (is_open or count + len(self.args) <= len(self.slots))

    def order(self, variables: list[str]) -> list[int]:
        """Which variable each of the first arguments gets: its namesake, or else the one in its place."""
        names = self.required if len(self.required) >= len(variables) else [each.name for each in self.slots]
        misplaced = [name for place, name in enumerate(variables) if name in names and names.index(name) != place]
        if not misplaced:
            return list(range(len(variables)))
        first = names[: len(variables)]
        spare, left = [name for name in first if name not in variables], [one for one in variables if one not in first]
        # One name may be short for the other, as `th` is for `theta`.
        if len(spare) == len(left) == 1 and (left[0].startswith(spare[0]) or spare[0].startswith(left[0])):
            first[first.index(spare[0])] = left[0]
        if sorted(first) != sorted(variables):
            raise InputError(
                f"the variables are ({', '.join(variables)}), but the function takes ({', '.join(names)}), where "
                f"{misplaced[0]} is in another place; give them the same names, or the same order"
            )
        return [variables.index(name) for name in first]

    def by_position(self, order: list[int] | None = None) -> Callable[..., Any]:
        """A function of the variables by position, and of the parameters by name."""
        positional = [each.name for each in self.parameters if each.kind in POSITIONAL]
        places = [(place, name) for place, name in enumerate(positional) if name in self.params]
        function, args, moved = self.function, self.args, order if order and order != sorted(order) else None
        if not (moved or args or places):
            return function

        def call(*point: Any, **named: Any) -> Any:
            given = [*(point if moved is None else (point[place] for place in moved)), *args]
            for place, name in places:
                if place <= len(given):
                    given.insert(place, named.pop(name))
            return function(*given, **named)

        return call
