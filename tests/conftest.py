import functools
import os
import sys
from pathlib import Path

# Workers that each took every core would spend their time waiting for one another's threads.
if workers := int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 0)):
    os.environ.setdefault("OMP_NUM_THREADS", str(max(1, (os.cpu_count() or 1) // workers)))

import pytest
import soundfile
import torch

from tests.helpers import RATE, reed

ROOT = Path(__file__).parent.parent


@functools.cache
def can_fake_cuda():
    """Older PyTorch asks the CUDA driver even about fake tensors."""
    from torch._subclasses.fake_tensor import FakeTensorMode

    with FakeTensorMode():
        try:
            torch.ones(2).to("cuda:0")[..., :1]
        except RuntimeError as error:
            if "CUDA" not in str(error):
                raise
            return False
    return True


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("gpu") and not torch.cuda.is_available():
            item.add_marker(pytest.mark.skip(reason="there is no CUDA device"))
        if item.get_closest_marker("fake_cuda") and not can_fake_cuda():
            item.add_marker(pytest.mark.skip(reason="this PyTorch cannot fake CUDA tensors"))


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def data():
    """The scripts' view of the real recordings and the judge."""
    if not (Path(os.environ.get("FMOPT_DATA", "")) / "notes" / "index.csv").is_file():
        pytest.skip("FMOPT_DATA does not name the folder of real recordings")
    sys.path.append(str(ROOT / "scripts"))
    import data

    return data


@pytest.fixture(scope="session")
def note_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("audio") / "reed.wav"
    soundfile.write(path, reed(), RATE, "PCM_24")
    return path
