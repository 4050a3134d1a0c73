"""Compile every Triton kernel that `ga` and `hybrid` launch, and check that a GPU can launch it.

    python scripts/compile_kernels.py [--json] [--models formant dfm] [--targets sm_80 gfx90a]

It needs no GPU. The kernels go through Triton's own launch path, on searches of several sizes, so
each variant that a run would compile is listed. It fails if one needs more than a block can have.
"""

import argparse
import itertools
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import torch
import triton
from tables import table
from triton.backends.compiler import GPUTarget
from without_gpu import META, launching

from fmopt.models import BUILT_IN, Band
from fmopt.objective import Loss
from fmopt.objective.cuda import TritonObjective
from fmopt.objective.problems import Problem
from fmopt.objective.space import Space
from fmopt.search import GeneticAlgorithm, Hybrid, optimize

# What a block may have. The shared memory is what every GPU gives without being asked for more.
LIMITS = {"threads": 1024, "shared_bytes": 48 * 1024}
# NVIDIA gives each thread its registers in eights. AMD's compiler keeps to its own limit.
BLOCK_REGISTERS, REGISTER_UNIT = 65_536, 8
CUOBJDUMP = Path(triton.__file__).parent / "backends" / "nvidia" / "bin" / "cuobjdump"


def gpu_target(name):
    """Return Triton's target for a name such as NVIDIA's `sm_80` or AMD's `gfx90a`."""
    if name.startswith("sm_"):
        return GPUTarget("cuda", int(name.removeprefix("sm_")), 32)
    return GPUTarget("hip", name, 64 if name.startswith("gfx9") else 32)


def compiled_variants(model, target, only=None):
    """Return the distinct kernels that searches with `model` compile, or `only` those named."""
    # Triton keeps a cache for each device, so each target poses as one.
    driver = SimpleNamespace(
        get_current_device=lambda: target.arch,
        get_current_stream=lambda _: 0,
        get_current_target=lambda: target,
    )
    triton.runtime.driver.set_active(driver)
    variants, run = {}, triton.JITFunction.run

    def compile_only(kernel, *arguments, **options):
        if only is None or kernel.__name__ in only:
            compiled = run(kernel, *arguments, **options | {"warmup": True})
            variants[compiled.hash] = compiled

    with mock.patch.object(torch.version, "hip", "6.4" if target.backend == "hip" else None):
        for harmonics, frames, population in (([32], 20, 256), ([5, 16, 17], 1, 37)):
            spaces = [Space.of(model, Band(count, count)) for count in harmonics]
            problems = [Problem(1 + torch.rand(count, frames), 220.0) for count in harmonics]
            objective = TritonObjective(spaces, problems, Loss(), device=META)
            for kind in (GeneticAlgorithm, Hybrid):
                with launching(compile_only):
                    optimize(objective, kind(population, generations=3))
    return list(variants.values())


def resources(compiled, target):
    """Return what a block of the kernel needs. Registers and spills are those of each thread."""
    read = _amd_registers if target.backend == "hip" else _nvidia_registers
    registers, spilled_bytes = read(compiled)
    return {
        "threads": compiled.metadata.num_warps * target.warp_size,
        "registers": registers,
        "spilled_bytes": spilled_bytes,
        "shared_bytes": compiled.metadata.shared,
    }


def _nvidia_registers(compiled):
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(compiled.asm["cubin"])
        file.flush()
        report = subprocess.check_output([CUOBJDUMP, "-res-usage", file.name], text=True)
    used = {name: int(value) for name, value in re.findall(r"(REG|STACK|LOCAL):(\d+)", report)}
    return used["REG"], used["STACK"] + used["LOCAL"]


def _amd_registers(compiled):
    fields = "vgpr_count", "private_segment_fixed_size"
    return [int(re.search(rf"\.{field}: +(\d+)", compiled.asm["amdgcn"])[1]) for field in fields]


def can_launch(row):
    """Whether a GPU would start the kernel. The compiler itself does not check this."""
    registers = row["threads"] * -(-row["registers"] // REGISTER_UNIT) * REGISTER_UNIT
    too_many = row["target"].startswith("sm_") and registers > BLOCK_REGISTERS
    return not too_many and all(row[key] <= most for key, most in LIMITS.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--models", nargs="+", choices=BUILT_IN, default=list(BUILT_IN))
    parser.add_argument("--targets", nargs="+", default=["sm_80", "sm_90"])
    parser.add_argument("--carriers", nargs="+", type=int, default=[4])
    parser.add_argument("--kernels", nargs="+", help="by default, all")
    arguments = parser.parse_args()
    rows = {}
    for name in (f"sm_{each}" if each.isdecimal() else each for each in arguments.targets):
        target = gpu_target(name)
        for model, carriers in itertools.product(arguments.models, arguments.carriers):
            sized = BUILT_IN[model](carriers=carriers)
            for each in compiled_variants(sized, target, arguments.kernels):
                if each.hash not in rows:
                    labels = {"target": name, "first_model": model, "carriers": carriers}
                    rows[each.hash] = labels | {"kernel": each.name} | resources(each, target)
    rows = list(rows.values())
    print(json.dumps(rows) if arguments.json else table(list(rows[0]), map(dict.values, rows)))
    if too_large := [row for row in rows if not can_launch(row)]:
        sys.exit(f"no GPU can launch these: {too_large}")


if __name__ == "__main__":
    main()
