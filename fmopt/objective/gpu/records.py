"""The records that the kernels pass around, and how an older Triton is given them.

Triton compiles named tuples from version 3.4, which comes with PyTorch 2.8. For an earlier one,
each function is rewritten with a variable for each field.
"""

import ast
import inspect
from collections import namedtuple
from collections.abc import Callable
from typing import Any

import triton

from fmopt.objective.gpu.source import function_from

HAS_NAMED_TUPLES = tuple(map(int, triton.__version__.split(".")[:2])) >= (3, 4)

Problem = namedtuple(
    "Problem",
    [
        "carriers",
        "harmonics",
        "lines",
        "samples",
        "frames",
        "line_stride",
        "frame_stride",
        "source",  # The table [row, line], or the sine transform [sample, line].
        "phases",  # [sample]
        "ranges",  # [(low, scale, bins, table stride, is real), parameter]
        "targets",  # [harmonic, frame]
        "principal",  # [harmonic, rank]
        "line_weights",  # [line]
        "ridge",
        "stray_weight",
    ],
)

# Each field is `[row, 1]`. Rows past the last candidate repeat it, and are not `stored`.
Rows = namedtuple("Rows", ["candidate", "carrier", "sounding", "stored"])

# Pointers `[row, 1]` to each row's areas, and the `stride` between rows.
Scratch = namedtuple("Scratch", ["parameters", "spectra", "waves", "first", "second", "stride"])

# A variable holds a record if it has the record's name.
_FIELDS = {record.__name__.lower(): record._fields for record in (Problem, Rows, Scratch)}


def with_records(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let a Triton function take, pass on or return a `problem`, `rows` or `scratch`."""
    if HAS_NAMED_TUPLES:
        return function
    definition = _FieldsAsVariables().visit(ast.parse(inspect.getsource(function)).body[0])
    definition.decorator_list = []
    return function_from(ast.unparse(definition) + "\n", function.__name__, function.__globals__)


class _FieldsAsVariables(ast.NodeTransformer):
    """Writes `rows.carrier` as `rows_carrier`, and a whole record as a list of such names."""

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name) and node.value.id in _FIELDS:
            return ast.Name(f"{node.value.id}_{node.attr}", node.ctx)
        return self.generic_visit(node)

    def visit_arg(self, node: ast.arg) -> ast.AST | list[ast.arg]:
        if node.arg not in _FIELDS:
            return node
        return [ast.arg(f"{node.arg}_{field}") for field in _FIELDS[node.arg]]

    def visit_Name(self, node: ast.Name) -> ast.AST | list[ast.expr]:
        if node.id not in _FIELDS:
            return node
        names: list[ast.expr] = [ast.Name(f"{node.id}_{f}", node.ctx) for f in _FIELDS[node.id]]
        return ast.Tuple(names, node.ctx) if isinstance(node.ctx, ast.Store) else names

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        makes_record = isinstance(node.func, ast.Name) and node.func.id.lower() in _FIELDS
        return ast.Tuple(node.args, ast.Load()) if makes_record else node
