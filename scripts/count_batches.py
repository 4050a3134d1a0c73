"""Count the batches in which a GPU would search the pitched notes. It needs no GPU.

python scripts/count_batches.py [--seeds 10] [--every N] [key=value ...]
"""

import argparse
import warnings
from dataclasses import replace
from unittest import mock

from data import pitched_notes

from fmopt import FmoptWarning
from fmopt.experiments.config import compose
from fmopt.experiments.inputs import prepare
from fmopt.experiments.sweeps.batching import batches, joins_batch
from fmopt.fitters.devices import gains_from_gpu, placed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("overrides", nargs="*", help="as for fmopt sweep")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth note")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", FmoptWarning)
    composed = compose(arguments.overrides, by_ear=True)
    notes = [prepare(note.path, None, composed)[0] for note in pitched_notes()[:: arguments.every]]
    with (
        mock.patch("torch.cuda.is_available", return_value=True),
        mock.patch("torch.cuda.device_count", return_value=1),
        mock.patch("fmopt.experiments.sweeps.batching.kernels_pass", return_value=True),
    ):
        tasks = [
            replace(note, settings=replace(note.settings, seed=seed, device="cuda"))
            for note in notes
            for seed in range(arguments.seeds)
        ]
        joined = list(filter(joins_batch, placed(tasks)))
        sizes = [len(batch) for batch in batches(joined)] + [1] * (len(tasks) - len(joined))
        chosen = "the GPU" if gains_from_gpu(tasks[0].settings, len(tasks)) else "the CPU"
    print(f"{len(tasks)} jobs in {len(sizes)} batches: {sizes}; device=auto would take {chosen}")


if __name__ == "__main__":
    main()
