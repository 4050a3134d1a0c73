"""How every kernel is declared and launched."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any

import torch
import triton
import triton.language as tl

# Told no limit, the assembler spills a few registers to fit one more block on a multiprocessor.
MAX_REGISTERS = 255
# A block has 65,536 registers, which is enough for so many warps of 32 threads.
MAX_WARPS = 8


def kernel(function: Callable[..., None]) -> Any:
    """Declare a kernel that is compiled once for its `constexpr` arguments.

    Triton would compile another for a count that is 1 or a multiple of 16, and for `genes` or
    `errors` that start inside a tensor. That one would have been neither checked nor warmed.
    """
    parameters = inspect.signature(function).parameters
    numbers = [name for name, each in parameters.items() if isinstance(each.annotation, tl.dtype)]
    slices = [name for name in parameters if name.endswith(("genes", "errors"))]
    return triton.jit(do_not_specialize=numbers, do_not_specialize_on_alignment=slices)(function)


def launch(compiled: Any, programs: int, *arguments: Any, warps: int = 4, **constants: Any) -> None:
    """Start `programs` copies of a kernel on the device of its first argument."""
    device = arguments[0].device
    # Triton launches on the current device, wherever the tensors are.
    with torch.cuda.device(device) if device.type == "cuda" else contextlib.nullcontext():
        if programs:
            compiled[(programs,)](*arguments, **constants, **_compiler_options(warps))


def _compiler_options(warps: int) -> dict[str, int]:
    # With more stages, a loop could load from scratch before the last turn's store.
    options = {"num_warps": min(warps, MAX_WARPS), "num_stages": 1}
    # ROCm also calls itself cuda, but its compiler refuses a limit on registers.
    return options if torch.version.hip else options | {"maxnreg": MAX_REGISTERS}
