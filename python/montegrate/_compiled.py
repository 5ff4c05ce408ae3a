"""Finds the machine code behind numba's `cfunc`, a ctypes function or SciPy's `LowLevelCallable`."""

import ctypes
import re
from dataclasses import dataclass, field
from typing import Any

from ._errors import InputError

# The arguments of a function that returns a double: whether it takes an array, and whether it takes user data.
SIGNATURES = {
    "double": (False, False),
    "double,void*": (False, True),
    "int,double*": (True, False),
    "int,double*,void*": (True, True),
}
C_TYPES = {ctypes.c_double: "double", ctypes.c_int: "int", ctypes.c_void_p: "void*"}


@dataclass
class Compiled:
    """What the native module reads. `owner` keeps the code alive."""

    owner: Any
    address: int
    user: int
    takes_array: bool
    takes_user: bool
    args: list[float] = field(default_factory=list)


def name_of(kind: Any) -> str:
    if kind in C_TYPES:
        return C_TYPES[kind]
    return f"{C_TYPES.get(kind._type_, 'void')}*" if issubclass(kind, ctypes._Pointer) else "?"


def of_capsule(low_level: Any) -> Compiled:
    capsule, signature = tuple.__getitem__(low_level, 0), low_level.signature
    found = re.fullmatch(r"double\((.*)\)", re.sub(r"\bconst\b|\s", "", signature))
    if not found or found[1] not in SIGNATURES:
        raise InputError(
            f"a LowLevelCallable must be `double (int, double *, void *)` or a simpler form, not `{signature}`"
        )
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    context = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)(("PyCapsule_GetContext", ctypes.pythonapi))
    return Compiled(low_level, pointer(capsule, signature.encode()), context(capsule) or 0, *SIGNATURES[found[1]])


def compiled_of(integrand: Any) -> Compiled | None:
    """None for anything else, and for a function of another signature, which Python can still call."""
    if type(integrand).__name__ == "LowLevelCallable":
        return of_capsule(integrand)
    function = integrand.ctypes if type(integrand).__name__ == "CFunc" else integrand
    if not isinstance(function, ctypes._CFuncPtr):  # type: ignore[attr-defined]
        return None
    if function.restype is ctypes.c_int and function.argtypes is None:
        raise InputError(
            "set the ctypes function's restype to c_double, and its argtypes to (c_int, POINTER(c_double), c_void_p)"
        )
    arguments = ",".join(map(name_of, function.argtypes or []))
    if function.restype is not ctypes.c_double or arguments not in SIGNATURES:
        return None
    address = ctypes.cast(function, ctypes.c_void_p).value
    if not address:
        raise InputError("the ctypes function is a null pointer")
    return Compiled(integrand, address, 0, *SIGNATURES[arguments])
