"""Compiles HLSL compute shaders with the Slang library in the slangpy wheel, which needs no GPU.

Usage: hlsl.py PROFILE FILE...
"""

import ctypes
import importlib.util
import sys
from pathlib import Path

OPTIONS = ["-lang", "hlsl", "-entry", "main", "-stage", "compute", "-target", "hlsl", "-restrictive-capability-check"]
# Two are about bindings for Vulkan, and one is about `?:` on vectors, which the HLSL 2018 that wgpu asks for has.
IGNORED_WARNINGS = ["-warnings-disable", "39029,39001,30056"]
# A parameter of the entry point that has no semantic, which Slang would take for a uniform.
FATAL_WARNINGS = ["-warnings-as-errors", "38040"]


def load_slang() -> ctypes.CDLL:
    """The package's own interface would need a device."""
    package = importlib.util.find_spec("slangpy")
    folders = package.submodule_search_locations if package else None
    paths = [path for folder in folders or [] for path in Path(folder).glob("libslang-compiler.*")]
    if not paths:
        sys.exit("no Slang library was found: run `python3 -m pip install slangpy==0.43.1`")
    slang = ctypes.CDLL(str(paths[0]))
    slang.spCreateSession.restype = ctypes.c_void_p
    slang.spCreateCompileRequest.restype = ctypes.c_void_p
    slang.spGetDiagnosticOutput.restype = ctypes.c_char_p
    return slang


def compiles(slang: ctypes.CDLL, session: ctypes.c_void_p, profile: str, path: str) -> bool:
    request = ctypes.c_void_p(slang.spCreateCompileRequest(session))
    words = [word.encode() for word in [*OPTIONS, *IGNORED_WARNINGS, *FATAL_WARNINGS, "-profile", profile, "--", path]]
    arguments = (ctypes.c_char_p * len(words))(*words)
    has_failed = slang.spProcessCommandLineArguments(request, arguments, len(words)) < 0 or slang.spCompile(request) < 0
    if has_failed:
        print(f"{path}:\n{slang.spGetDiagnosticOutput(request).decode()}", file=sys.stderr)
    slang.spDestroyCompileRequest(request)
    return not has_failed


def main() -> None:
    profile, *paths = sys.argv[1:]
    slang = load_slang()
    session = ctypes.c_void_p(slang.spCreateSession(None))
    failures = sum(not compiles(slang, session, profile, path) for path in paths)
    sys.exit(1 if failures else 0)


if __name__ == "__main__":
    main()
