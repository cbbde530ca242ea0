"""Graphs as one fused loop in C. Variables are numbered, so no text of a user's gets into it."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from .graph import COMPARISONS, FUNCTIONS, WHOLE_POWERS, Node, in_order

# A fused multiply-add rounds once, so b² − φ² would not be zero at φ = b, as it is in NumPy.
FLAGS = ("-ffp-contract=off",)
# In a long sum of equal terms, every addition rounds the same way. That would pass for a change in
# the mass or the energy, so this many are summed at a time, and their sums with more digits.
_BLOCK = 1024
_HEAD = """
#include <limits.h>
#if defined(VECTOR_MATH) && defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define SINCE(minor) (__GLIBC_MINOR__ >= minor)
#else
#define SINCE(minor) 0
#endif
#define VECTORISED __attribute__((simd("notinbranch"), const, nothrow))
#if SINCE(22)
VECTORISED
#endif
double exp(double), log(double), sin(double), cos(double), pow(double, double);
#if SINCE(35)
VECTORISED
#endif
double tan(double), atan(double), atan2(double, double), sinh(double), cosh(double), tanh(double);
void sweep(long size, double *const *arrays, const double *numbers, double *results)
{"""
# As in NumPy, min and max pass on what is not a number, and fmin and fmax pass over it.
_TEMPLATES = {
    **{symbol: f"{{0}} {symbol} {{1}}" for symbol in "+-*/"},
    **{symbol: f"{{0}} {symbol} {{1}} ? 1.0 : 0.0" for symbol in COMPARISONS},
    "neg": "-{0}",
    "^": "{1} == 0.5 ? __builtin_sqrt({0}) : pow({0}, {1})",
    "abs": "__builtin_fabs({0})",
    "sqrt": "__builtin_sqrt({0})",
    "sign": "{0} > 0 ? 1.0 : {0} < 0 ? -1.0 : {0} == 0 ? 0.0 : {0}",
    "min": "({1} <= {0}) | ({1} != {1}) ? {1} : {0}",
    "max": "({1} >= {0}) | ({1} != {1}) ? {1} : {0}",
    "fmax": "({0} > {1}) | ({1} != {1}) ? {0} : {1}",
    "fmin": "({0} < {1}) | ({1} != {1}) ? {0} : {1}",
    "where": "{0} != 0 ? {1} : {2}",
}
_NOT_FINITE = {"inf": "__builtin_inf()", "-inf": "-__builtin_inf()", "nan": '__builtin_nan("")'}
ROUNDED_OTHERWISE = {*FUNCTIONS} - {*_TEMPLATES}  # by C's library than by NumPy


def _doubtful(nodes: Sequence[Node]) -> list[Node]:
    """The roots, logarithms and powers whose argument may be rounded below zero in C alone."""
    inexact, found = set[int](), []
    for node in nodes:
        is_power = node.op == "^" and not any(map(node.args[1].is_number, WHOLE_POWERS))
        if (is_power or node.op in ("sqrt", "log")) and id(node.args[0]) in inexact:
            found.append(node)
        is_inexact = node.op in ROUNDED_OTHERWISE or (is_power and not node.args[1].is_number(0.5))
        if is_inexact or not inexact.isdisjoint(map(id, node.args)):
            inexact.add(id(node))
    return found


class Program(NamedTuple):
    """Its `sweep` takes the `arrays` and then the stores, and the `numbers`. It returns how many
    doubtful values were not a number, and then the sums and the maxima."""

    code: str
    arrays: list[str]
    numbers: list[str]


@functools.lru_cache(maxsize=64)  # every remesh asks again
def program(
    stores: tuple[Node, ...],
    sums: tuple[Node, ...],
    maxima: tuple[Node, ...],
    varying: frozenset[str],
) -> Program:
    """The variables in `varying` are arrays."""
    nodes = in_order([*stores, *sums, *maxima])
    named = [node.value for node in nodes if node.op == "variable"]
    arrays, numbers = ([name for name in named if (name in varying) == k] for k in (True, False))
    before = [f"double *a{k} = arrays[{k}];" for k in range(len(arrays) + len(stores))]
    totals = range(1 + len(sums))
    before += [f"long double t{k} = 0;" for k in totals]
    before += [f"double m{k} = -__builtin_inf();" for k in range(len(maxima))]
    inputs = {name: f"a{k}[i]" for k, name in enumerate(arrays)}
    inputs |= {name: f"numbers[{k}]" for k, name in enumerate(numbers)}
    names: dict[int, str] = {}
    body: list[str] = []
    for node in nodes:
        names[id(node)] = name = f"v{len(names)}"
        value = inputs[node.value] if node.op == "variable" else _value(node, names)
        (before if node.variables.isdisjoint(varying) else body).append(f"double {name} = {value};")
    body += [f"a{len(arrays) + k}[i] = {names[id(node)]};" for k, node in enumerate(stores)]
    body += [
        f"s0 += {names[id(node)]} != {names[id(node)]} ? 1.0 : 0.0;" for node in _doubtful(nodes)
    ]
    body += [f"s{k} += {names[id(node)]};" for k, node in enumerate(sums, 1)]
    for k, node in enumerate(maxima):
        body.append(f"m{k} = {names[id(node)]} > m{k} ? {names[id(node)]} : m{k};")
    greatest = [f"m{k}" for k in range(len(maxima))]
    clauses = [
        *(f"reduction(+: s{k})" for k in totals),
        *(f"reduction(max: {m})" for m in greatest),
    ]
    loop = [
        f"for (long first = 0; first < size; first += {_BLOCK}) {{",
        f"long end = size - first < {_BLOCK} ? size : first + {_BLOCK};",
        *(f"double s{k} = 0;" for k in totals),
        f"#pragma omp simd {' '.join(clauses)}",
        *("for (long i = first; i < end; ++i) {", *body, "}"),
        *(f"t{k} += s{k};" for k in totals),
        "}",
    ]
    results = [*(f"t{k}" for k in totals), *greatest]
    after = [f"results[{k}] = {name};" for k, name in enumerate(results)]
    return Program("\n".join([_HEAD, *before, *loop, *after, "}\n"]), arrays, numbers)


def function(name: str, arguments: Sequence[str], results: Any) -> str:
    """An inline function of these variables. It returns a named tuple of graphs as a struct.

    Its numbers have the type `Real`, which may be a vector if the graphs have only + − * and /.
    """
    names: dict[int, str] = {}
    lines, kind = [], type(results).__name__
    for node in in_order(results):
        value = node.value if node.op == "variable" else _value(node, names)
        if node.args:
            lines.append(f"Real v{len(names)} = {value};")
        names[id(node)] = f"v{len(names)}" if node.args else f"({value})"
    return (
        f"typedef struct {{ Real {', '.join(results._fields)}; }} {kind};\n"
        f"static inline __attribute__((always_inline)) {kind} {name}"
        f"(Real {', Real '.join(arguments)})\n{{ {' '.join(lines)}\n"
        f"return ({kind}){{{', '.join(names[id(node)] for node in results)}}}; }}\n"
    )


def _value(node: Node, names: dict[int, str]) -> str:
    if node.op == "number":
        return _NOT_FINITE.get(text := float(node.value).hex(), text)
    operands = [names[id(arg)] for arg in node.args]
    if node.op == "^" and node.args[1].op == "number":
        if (power := node.args[1].value) in WHOLE_POWERS:
            return " * ".join([operands[0]] * int(power))
        if power == 0.5:
            return _TEMPLATES["sqrt"].format(*operands)
    return _TEMPLATES.get(node.op, f"{node.op}({', '.join(operands)})").format(*operands)
