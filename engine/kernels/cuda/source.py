"""A .cu file as one text for the compiler, and the signatures of its kernels."""

import re
from collections.abc import Iterable, Iterator
from importlib.resources import files
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from tickcast.engine.kernels import cuda

_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)
_KERNEL = re.compile(r"^KERNEL (\w+)\(([^)]*)\)", re.MULTILINE)
_PARAMETER = re.compile(r"(\w+)(\*?) (\w+)\s*(?:,|$)")
_TYPES = {"bool": np.bool_, "u8": np.uint8, "int": np.int32, "i64": np.int64, "double": np.float64}


class Parameter(NamedTuple):
    name: str
    scalar: type[np.generic]
    is_array: bool


def assemble(name: str, homes: Iterable[ModuleType]) -> str:
    """NAME.cu after the constants that it names, which are the upper-case numbers of the modules `homes`.

    Headers are pasted in, since CuPy's cache of binaries is keyed by this text.
    """
    text = _with_headers(f"{name}.cu", set())
    named = set(re.findall(r"\b[A-Z][A-Z0-9_]*\b", re.sub(r"//.*", "", text)))
    # A name with two values is declared twice, which the compiler refuses.
    return "".join(sorted({line for home in (cuda, *homes) for line in _declarations(home, named)})) + text


def signatures(text: str) -> dict[str, list[Parameter]]:
    return {
        kernel: [Parameter(name, _TYPES[kind], bool(star)) for kind, star, name in _PARAMETER.findall(parameters)]
        for kernel, parameters in _KERNEL.findall(text)
    }


def _with_headers(file: str, included: set[str]) -> str:
    if file in included:
        return ""
    included.add(file)
    text = files(cuda).joinpath(file).read_text(encoding="utf-8")
    return _INCLUDE.sub(lambda match: _with_headers(match[1], included), text)


def _declarations(home: ModuleType, named: set[str]) -> Iterator[str]:
    for own_name, value in vars(home).items():
        if (name := own_name.lstrip("_")) in named:
            yield _declaration(name, value)
            if f"{name}_COUNT" in named:
                yield f"constexpr int {name}_COUNT = {len(value)};\n"


def _declaration(name: str, value: Any) -> str:
    """A sequence becomes a flat array. Its length is NAME_COUNT, where the file names that."""
    if isinstance(value, float):
        return f"constexpr double {name} = {float(value)!r};\n"
    if isinstance(value, int | np.integer):
        kind, suffix = ("int", "") if value < 2**31 else ("unsigned long long", "ull")
        return f"constexpr {kind} {name} = {value}{suffix};\n"
    numbers = ", ".join(map(repr, np.ravel(value).tolist()))
    return f"__constant__ double {name}[] = {{{numbers}}};\n"
