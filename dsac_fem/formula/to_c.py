"""Graphs as one fused loop in C. Variables are numbered, so no text of a user's gets into it."""

from collections.abc import Sequence

from .graph import COMPARISONS, FUNCTIONS, WHOLE_POWERS, Node, in_order

# A fused multiply-add rounds once, so b² − φ² would not be zero at φ = b, as it is in NumPy.
FLAGS = ("-ffp-contract=off",)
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
# As in NumPy, min and max pass on what is not a number, and fmax passes over it.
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
    "where": "{0} != 0 ? {1} : {2}",
}
_NOT_FINITE = {"inf": "__builtin_inf()", "-inf": "-__builtin_inf()", "nan": '__builtin_nan("")'}
ROUNDED_OTHERWISE = {*FUNCTIONS} - {*_TEMPLATES}  # by C's library than by NumPy


def doubtful(roots: Sequence[Node]) -> list[Node]:
    """The roots, logarithms and powers whose argument may be rounded below zero in C alone."""
    inexact, found = set[int](), []
    for node in in_order(roots):
        is_power = node.op == "^" and not any(map(node.args[1].is_number, WHOLE_POWERS))
        if (is_power or node.op in ("sqrt", "log")) and id(node.args[0]) in inexact:
            found.append(node)
        is_inexact = node.op in ROUNDED_OTHERWISE or (is_power and not node.args[1].is_number(0.5))
        if is_inexact or not inexact.isdisjoint(map(id, node.args)):
            inexact.add(id(node))
    return found


def source(
    stores: Sequence[Node],
    sums: Sequence[Node],
    maxima: Sequence[Node],
    arrays: Sequence[str],
    numbers: Sequence[str],
) -> str:
    """`sweep` takes the stores after the input arrays, and returns the sums and then the maxima."""
    before = [f"double *a{k} = arrays[{k}];" for k in range(len(arrays) + len(stores))]
    before += [f"double s{k} = 0;" for k in range(len(sums))]
    before += [f"double m{k} = -__builtin_inf();" for k in range(len(maxima))]
    inputs = {name: f"a{k}[i]" for k, name in enumerate(arrays)}
    inputs |= {name: f"numbers[{k}]" for k, name in enumerate(numbers)}
    names: dict[int, str] = {}
    body: list[str] = []
    for node in in_order([*stores, *sums, *maxima]):
        names[id(node)] = name = f"v{len(names)}"
        value = inputs[node.value] if node.op == "variable" else _value(node, names)
        (before if node.variables.isdisjoint(arrays) else body).append(f"double {name} = {value};")
    body += [f"a{len(arrays) + k}[i] = {names[id(node)]};" for k, node in enumerate(stores)]
    body += [f"s{k} += {names[id(node)]};" for k, node in enumerate(sums)]
    for k, node in enumerate(maxima):
        body.append(f"m{k} = {names[id(node)]} > m{k} ? {names[id(node)]} : m{k};")
    results = [*(f"s{k}" for k in range(len(sums))), *(f"m{k}" for k in range(len(maxima)))]
    clauses = " ".join(f"reduction({'+' if name[0] == 's' else 'max'}: {name})" for name in results)
    loop = [f"#pragma omp simd {clauses}", "for (long i = 0; i < size; ++i) {", *body, "}"]
    after = [f"results[{k}] = {name};" for k, name in enumerate(results)]
    return "\n".join([_HEAD, *before, *loop, *after, "}\n"])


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
