"""A cache of compiled code that is damaged, unwritable or out of date only costs time."""

import os
import subprocess
import sys

import pytest

from fmopt._kernels.cache import constants_digest
from fmopt.objective.kernels import blocks

MODULE = """
import logging
from fmopt._kernels.jit import entry
logging.basicConfig(level=logging.INFO)

@entry()
def double(x):
    return 2 * x

print(double(21))
"""


def run(folder, prelude=""):
    (folder / "small.py").exists() or (folder / "small.py").write_text(MODULE)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-c", f"{prelude}\nimport small"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.stdout == "42\n", done.stderr
    return done.stderr


def test_an_empty_index_is_replaced(tmp_path):
    assert "Later runs skip this" in run(tmp_path)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert "Compiling" in run(tmp_path)
    assert "Compiling" not in run(tmp_path)


def test_with_no_cache_it_says_that_every_run_will_compile(tmp_path):
    prelude = "import numba.core.caching as c; c.CacheImpl._locator_classes = []"
    said = run(tmp_path, prelude)
    assert "as every run will" in said and "NUMBA_CACHE_DIR" in said and "Later runs" not in said


PACKAGE = {
    "__init__.py": "",
    "base.py": "FIRST = 1",
    "limits.py": "import numpy\nfrom .base import FIRST\nSTEP, TABLE = FIRST * 10, numpy.ones(2)",
    "helper.py": """
from fmopt._kernels.jit import inner
from own.limits import (
    STEP,
)

@inner
def stepped(x):
    return x + STEP
""",
    "kernel.py": """
import logging
from fmopt._kernels.jit import entry
from own import limits
from .helper import stepped
logging.basicConfig(level=logging.INFO)

@entry()
def total(x):
    return stepped(x) + limits.TABLE[0]

print(int(total(100)))
""",
}


def test_a_kernel_is_compiled_again_when_anything_that_it_imports_changes(tmp_path):
    def outcome():
        command = [sys.executable, "-B", "-c", "import own.kernel"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        )
        return int(done.stdout), "Compiling" in done.stderr

    (tmp_path / "own").mkdir()
    for name, text in PACKAGE.items():
        (tmp_path / "own" / name).write_text(text)
    assert (outcome(), outcome()) == ((111, True), (111, False))
    for name, old, new, wanted in [
        ("base.py", "1", "2", 121),
        ("limits.py", "ones", "zeros", 120),
        ("helper.py", "x + STEP", "x - STEP", 80),
    ]:
        (tmp_path / "own" / name).write_text(PACKAGE[name].replace(old, new))
        assert outcome() == (wanted, True)


@pytest.mark.parametrize(
    ("module", "constant"), [("blocks", "FIRST_STEP"), ("error", "MIN_SQUARED_ERROR")]
)
def test_the_key_covers_constants_from_outside_the_kernels(module, constant, monkeypatch):
    before = constants_digest(blocks.__name__)
    monkeypatch.setattr(f"fmopt.objective.kernels.{module}.{constant}", 0.123)
    assert constants_digest(blocks.__name__) != before
