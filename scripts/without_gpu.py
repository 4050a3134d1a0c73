"""Runs the real GPU search loop with no GPU, by standing in for the launch of each kernel.

Tensors are on PyTorch's `meta` device, where they have shapes and no values. That suffices, since
nothing in a generation depends on a value.
"""

import contextlib
from unittest import mock

import torch
import triton

META = torch.device("meta")


class _FinishedError(Exception):
    """Ends a search before it reads its result, which has no values."""


@contextlib.contextmanager
def launching(launch):
    """Run a search, with `launch(kernel, *arguments, **options)` in place of Triton's `run`."""
    with (
        mock.patch.object(triton.JITFunction, "run", launch),
        # The check of the optimisers' kernels needs their values.
        mock.patch("fmopt.search.gpu.choice.optimizers_pass", return_value=True),
        mock.patch("fmopt.search.history.Recorder.history", side_effect=_FinishedError),
        contextlib.suppress(_FinishedError),
    ):
        yield
