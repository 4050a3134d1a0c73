# mypy: ignore-errors
# Triton reads annotations as code, so the kernels have only those that they need.
"""Writes a `Formula` as Triton functions: its wave, and its gradient by reverse accumulation."""

import functools
import hashlib
import math
from pathlib import Path
from types import ModuleType

import triton
import triton.language as tl

from fmopt.models.formula import Formula
from fmopt.objective.gpu.source import function_from

_FORWARD = {
    "add": "{a} + {b}",
    "sub": "{a} - {b}",
    "mul": "{a} * {b}",
    "div": "{a} / {b}",
    "sin": "sine({a}, 0.0)",
    "cos": "sine({a}, 0.25)",
    "exp": "tl.exp({a})",
    "sqrt": "tl.sqrt({a})",
    "abs": "tl.abs({a})",
}
# What each operand's adjoint gains from `d`, the adjoint of the result `y`.
_BACKWARD = {
    "add": ("{d}", "{d}"),
    "sub": ("{d}", "-{d}"),
    "mul": ("{d} * {b}", "{d} * {a}"),
    "div": ("{d} / {b}", "-{d} * {y} / {b}"),
    "sin": ("{d} * sine({a}, 0.25)",),
    "cos": ("-{d} * sine({a}, 0.0)",),
    "exp": ("{d} * {y}",),
    "sqrt": ("{d} * 0.5 / {y}",),
    "abs": ("tl.where({a} < 0, -{d}, tl.where({a} > 0, {d}, 0.0))",),
}

# Kernels look their functions up here by name, since Triton 3.2 takes no function as an argument.
generated = ModuleType("generated")

TURNS_PER_RADIAN = tl.constexpr(1 / math.tau)
# Taylor coefficients of sin(2 pi x), good to 2e-7 over a quarter turn.
C1, C3, C5, C7, C9, C11 = (
    tl.constexpr((-1) ** n * math.tau ** (2 * n + 1) / math.factorial(2 * n + 1)) for n in range(6)
)


@triton.jit
def sine(radians, lead_turns):
    """The CPU kernel's sine. The library's keeps an array in local memory, for huge angles."""
    turns = radians * TURNS_PER_RADIAN + lead_turns
    turns -= tl.floor(turns + 0.5)
    x = tl.maximum(tl.minimum(turns, 0.5 - turns), -0.5 - turns)
    x2 = x * x
    return x * (((((x2 * C11 + C9) * x2 + C7) * x2 + C5) * x2 + C3) * x2 + C1)


@functools.cache
def wave_functions(formula: Formula, real: tuple[bool, ...]):
    """Generate `wave(values, phase)` and `gradient(values, phase, adjoint, parameter)`.

    `values` `[row, 1]` points to each row's parameters, and `phase` is `[1, sample]`. The gradient
    `[row, parameter]` is that of the sum of `adjoint * wave`, by the parameters that are `real`.
    Return their names in `generated`.
    """
    forward, last = _forward(formula), len(formula.names) + len(formula.steps)
    return (
        _generate("wave", "values, r0", [*forward, f"return r{last}"]),
        _generate("gradient", f"values, r0, d{last}, parameter", forward + _reverse(formula, real)),
    )


def _forward(formula):
    lines = [f"r{1 + p} = tl.load(values + {p})" for p in range(len(formula.names))]
    for register, (operation, *operands) in enumerate(formula.steps, start=1 + len(formula.names)):
        if operation == "constant":
            value = f"tl.full((1, 1), {float(operands[0])!r}, tl.float32)"
        else:
            value = _FORWARD[operation].format(a=f"r{operands[0]}", b=f"r{operands[-1]}")
        lines.append(f"r{register} = {value}")
    return lines


def _reverse(formula, real):
    moves = [False, *real]
    for operation, *operands in formula.steps:
        moves.append(operation != "constant" and any(moves[operand] for operand in operands))
    lines, reached = [], {len(moves) - 1}
    for register, step in reversed(list(enumerate(formula.steps, start=1 + len(real)))):
        if register not in reached or not moves[register]:
            continue
        operation, *operands = step
        names = {"a": f"r{operands[0]}", "b": f"r{operands[-1]}"}
        for operand, rule in zip(operands, _BACKWARD[operation], strict=True):
            if moves[operand]:
                term = rule.format(d=f"d{register}", y=f"r{register}", **names)
                lines.append(f"d{operand} {'+=' if operand in reached else '='} {term}")
                reached.add(operand)
    terms = [
        f"tl.where(parameter == {p}, tl.sum(d{1 + p}, axis=1, keep_dims=True), 0.0)"
        for p in range(len(real))
        if 1 + p in reached
    ]
    return [*lines, f"return {' + '.join(terms) or '0.0'}"]


def _generate(kind, arguments, lines):
    """Return the name of a new function. Its text holds only numbers and the rules above."""
    body = "".join(f"    {line}\n" for line in lines)
    # Triton's cache knows the function only by its name, which must therefore cover `sine` too.
    digest = hashlib.sha256(body.encode() + Path(__file__).read_bytes()).hexdigest()
    name, scope = f"{kind}_{digest[:16]}", {"__name__": __name__, "tl": tl, "sine": sine}
    function = function_from(f"def {name}({arguments}):\n{body}", name, scope)
    setattr(generated, name, triton.jit(function))
    return name
