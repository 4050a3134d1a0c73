"""A model as a differentiable synthesiser."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

import torch
from torch import Tensor, nn

from fmopt.checks import Between, Checked
from fmopt.errors import InputError
from fmopt.models.base import Band, Model
from fmopt.models.formula import trace
from fmopt.models.genes import grid_for, to_genes, to_values
from fmopt.models.names import BUILT_IN
from fmopt.models.phase import (
    SCALE,
    phase_offset,
    split_fixed_point,
    with_phase_offsets,
    wrapped_phase,
)
from fmopt.models.render import render
from fmopt.models.spectrum import lines


@dataclass(frozen=True)
class _SynthSettings(Checked):
    sample_rate_hz: Annotated[int, Between(1000, 768_000)]
    harmonics: Annotated[int, Between(1, 256)]


class Synth(nn.Module):
    """A sum of FM carriers, each a wave times a weight envelope (Horner et al., 1993).

    It holds no trainable state, so gradients reach whatever made its inputs. Discrete parameters,
    such as ratios, get a zero gradient through genes, and a true one when given by name.

    Leading axes of all inputs broadcast. Results are on the inputs' device, and in float64 if the
    inputs or the module are; otherwise in float32.

    **It aliases**, as a digital FM synthesiser does: a harmonic above half the sample rate folds
    back. Nothing folds while `n_harmonics * f0_hz` is under that. A patch played by
    `fmopt.render` has such harmonics filtered out instead.

    Args:
        model: A name in `fmopt.models.BUILT_IN`, or a `Model`.
        carriers: How many carriers, in place of the model's own number.
        sample_rate_hz: The rate of the audio.
        harmonics: How many harmonics the ranges of ratios and indices should suit, or a `Band`.
        ranges: `[low, high]` by parameter name, in place of those ranges.

    Attributes:
        n_genes: How many genes a patch has: each carrier's parameters in turn.
        n_harmonics: The highest harmonic that genes can give an amplitude above 0.0003.
        ranges: One carrier's `Parameter`s, in the order of its genes.
    """

    _placement: Tensor

    def __init__(
        self,
        model: str | Model,
        carriers: int | None = None,
        *,
        sample_rate_hz: int,
        harmonics: int | Band = 24,
        ranges: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        band = harmonics if isinstance(harmonics, Band) else Band(harmonics, harmonics)
        _SynthSettings(sample_rate_hz, band.harmonics)
        if not isinstance(model, Model):
            if not isinstance(model, str) or model not in BUILT_IN:
                names = ", ".join(BUILT_IN)
                raise InputError(f"model must be a Model or one of {names}, not {model!r:.60}")
            model = BUILT_IN[model]()
        carriers = model.carriers if carriers is None else carriers
        self.model = replace(model, carriers=carriers, ranges={**model.ranges, **(ranges or {})})
        self.carriers, self.sample_rate_hz = carriers, sample_rate_hz
        self.ranges = self.model.bounded(band)
        self.formula = trace(self.model, [parameter.name for parameter in self.ranges])
        self.grid = grid_for(self.formula, self.ranges)
        self.n_genes = carriers * len(self.ranges)
        self.n_harmonics = max(1, self.grid.bandwidth // self.grid.periods)
        self._offset_formula, self._ratios = with_phase_offsets(self.formula)
        # It holds no numbers: `to` moves it, and it says where to put inputs that are no tensors.
        self.register_buffer("_placement", torch.empty(0), persistent=False)

    @property
    def device(self) -> torch.device:
        """Where `to` has put the module. Objectives that are made from it run there."""
        return self._placement.device

    def forward(
        self,
        genes: Tensor | Mapping[str, Any],
        weights: Tensor,
        f0_hz: float | Tensor,
        n_samples: int,
    ) -> Tensor:
        """Return audio `[..., sample]`.

        Frames are spread evenly from the first sample to the last, and joined by straight lines.
        Each input may have its own number of frames; one frame is a constant.

        Args:
            genes: `[..., n_genes]` in 0..1. Or every parameter by name, in physical units: a
                number, `[carrier]` or `[..., carrier, frame]`. These need not keep to the ranges,
                nor ratios be whole. A ratio scales the fundamental's phase, so one that moves is
                no glide.
            weights: `[..., carrier, frame]`, signed linear amplitudes.
            f0_hz: The fundamental: a number, or `[..., frame]`.
            n_samples: The length.
        """
        if n_samples < 1:
            raise InputError(f"n_samples must be at least 1, not {n_samples}")
        given = list(genes.values()) if isinstance(genes, Mapping) else [genes]
        like = self._like([*given, weights, f0_hz])
        weights = _at_samples(self._track("weights", weights, like, least_axes=2), n_samples)
        phase, removed_cycles = self._phase(f0_hz, n_samples, like)
        if not isinstance(genes, Mapping):
            values = self._values(_placed(genes, like))[..., None, :]
            return render(self.formula, values, weights, phase)
        tracks = [_at_samples(track, n_samples) for track in self._tracks(genes, like)]
        offsets = [phase_offset(tracks[r], removed_cycles[..., None, :]) for r in self._ratios]
        return render(self._offset_formula, [*tracks, *offsets], weights, phase)

    def spectrum(self, genes: Tensor, harmonics: int | None = None) -> Tensor:
        """Return each carrier's signed harmonic amplitudes `[..., carrier, harmonic]`.

        They are the sine coefficients of one period of the wave (Horner et al., 1993), from the
        fundamental up, without aliasing. Half-integer ratios also put lines between the
        harmonics, and those are left out. Differentiable.

        Args:
            genes: `[..., n_genes]` in 0..1.
            harmonics: How many to return; `n_harmonics` by default.
        """
        if isinstance(genes, Mapping):
            raise InputError("spectrum takes genes; encode makes them from named parameters")
        harmonics = self.n_harmonics if harmonics is None else harmonics
        return self.lines(genes, harmonics * self.grid.periods)[
            ..., self.grid.periods - 1 :: self.grid.periods
        ]

    def lines(self, genes: Tensor, count: int) -> Tensor:
        """Return `count` lines `[..., carrier, line]`: the harmonics, and any between them."""
        values = self._values(_placed(genes, self._like([genes])))
        # A power of two for the FFT, with room for the faint lines past the bandwidth.
        resolved = 2 ** max(count, 5 * self.grid.bandwidth // 4).bit_length() - 1
        return lines(self.formula, values, resolved, periods=self.grid.periods)[..., :count]

    def decode(self, genes: Tensor) -> dict[str, Tensor]:
        """Return the parameters of `genes` `[..., n_genes]` by name, each `[..., carrier, 1]`."""
        values = self._values(_placed(genes, self._like([genes])))
        return dict(zip(self.formula.names, values.split(1, dim=-1), strict=True))

    def encode(self, parameters: Mapping[str, Any]) -> Tensor:
        """Return the genes `[..., n_genes]` of constant `parameters`, given as for `forward`.

        Discrete values go to the nearest level. A value outside its range is refused, which
        reads from the device.
        """
        tracks = self._tracks(parameters, self._like(list(parameters.values())))
        for p, track in zip(self.ranges, tracks, strict=True):
            if track.shape[-1] != 1:
                raise InputError(f"{p.name} has {track.shape[-1]} frames, but genes are constant")
            if not ((track >= p.low) & (track <= p.high)).all():
                raise InputError(f"{p.name} must be from {p.low:g} to {p.high:g}; see ranges=")
        values = torch.cat(torch.broadcast_tensors(*tracks), dim=-1)
        return to_genes(self.ranges, values).flatten(-2).clamp(0, 1)

    def extra_repr(self) -> str:
        return f"{self.model}, sample_rate_hz={self.sample_rate_hz}"

    def _like(self, inputs: list[Any]) -> Tensor:
        """Return an empty tensor with the device and dtype to compute in."""
        tensors = [each for each in inputs if isinstance(each, Tensor)] + [self._placement]
        double = any(tensor.dtype == torch.float64 for tensor in tensors)
        devices = [tensor.device for tensor in tensors if tensor.device.type != "cpu"]
        dtype = torch.float64 if double else torch.float32
        return torch.empty(0, dtype=dtype, device=devices[0] if devices else "cpu")

    def _values(self, genes: Tensor) -> Tensor:
        if genes.shape[-1:] != (self.n_genes,):
            raise InputError(f"genes must be [..., {self.n_genes}], not {list(genes.shape)}")
        return to_values(self.ranges, genes.unflatten(-1, (self.carriers, len(self.ranges))))

    def _tracks(self, parameters: Mapping[str, Any], like: Tensor) -> list[Tensor]:
        names = self.formula.names
        if set(parameters) != set(names):
            raise InputError(f"the parameters must be {list(names)}, not {list(parameters)}")
        return [self._track(name, parameters[name], like) for name in names]

    def _track(self, name: str, value: Any, like: Tensor, least_axes: int = 0) -> Tensor:
        """Return `value` as `[..., carrier, frame]`."""
        given = _placed(value, like)
        track = given if given.ndim > 1 else given.reshape(-1, 1)
        if given.ndim < least_axes or track.shape[-2] not in (1, self.carriers):
            wanted = f"[..., {self.carriers}, frame]"
            raise InputError(f"{name} must be {wanted}, not {list(given.shape)}")
        if not track.shape[-1]:
            raise InputError(f"{name} needs at least one frame")
        return track.expand(*track.shape[:-2], self.carriers, -1)

    def _phase(self, f0_hz: float | Tensor, n_samples: int, like: Tensor) -> tuple[Tensor, Tensor]:
        # The compiler of PyTorch 2.6 cannot trace a union of types.
        if isinstance(f0_hz, (int, float)):  # Split before float32 can round it.
            units = int(f0_hz * SCALE)
            whole = like.new_full((1,), units, dtype=torch.int64)
            rest_hz = like.new_ones(1) * (f0_hz - units / SCALE)
        else:
            contour = torch.atleast_1d(_placed(f0_hz, like))
            # Interpolating only the change keeps a steady pitch free of rounding.
            first = contour[..., :1]
            whole, rest_hz = split_fixed_point(first + _at_samples(contour - first, n_samples))
        shape = (*whole.shape[:-1], n_samples)
        return wrapped_phase(whole.expand(shape), rest_hz.expand(shape), self.sample_rate_hz)


def _placed(value: Any, like: Tensor) -> Tensor:
    if isinstance(value, Tensor):
        return value.to(like.device, like.dtype)
    return torch.tensor(value, dtype=like.dtype, device=like.device)


def _at_samples(track: Tensor, n_samples: int) -> Tensor:
    """Join frames `[..., frame]` by straight lines. A single frame is left to broadcast."""
    if track.shape[-1] in (1, n_samples):
        return track
    rows = track.reshape(-1, 1, track.shape[-1])
    joined: Tensor = nn.functional.interpolate(rows, n_samples, mode="linear", align_corners=True)
    return joined.reshape(*track.shape[:-1], n_samples)
