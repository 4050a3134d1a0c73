"""torchaudio, which is imported late because it fails to load beside some builds of PyTorch."""

from typing import Any

from fmopt.errors import InputError


def torchaudio_functional() -> Any:
    """Return `torchaudio.functional`, or say how to get it."""
    try:
        import torchaudio.functional
    except (ImportError, OSError, RuntimeError) as error:
        raise InputError(
            f"torchaudio does not load ({error}). It must be built for the same PyTorch: install "
            "torch and torchaudio together, from one package index"
        ) from None
    return torchaudio.functional
