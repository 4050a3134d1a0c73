"""Any patch as a Csound file, to play from a score or from MIDI."""

import math
from typing import Any

import numpy as np

from fmopt.errors import InputError
from fmopt.exporters import csound_dx7
from fmopt.exporters.csound_tables import TAIL_S, cycles_before, tables_of
from fmopt.exporters.csound_template import filled
from fmopt.exporters.csound_wave import identifiers, statements
from fmopt.patch.base import Playable
from fmopt.patch.baselines.base import SINE
from fmopt.patch.chip import ChipPatch
from fmopt.patch.dx7 import VoicePatch
from fmopt.patch.instrument import Instrument, Layer
from fmopt.patch.perform import carriers_at
from fmopt.patch.play import TRANSITION, play, top_harmonic
from fmopt.patch.transients import REACH

# Envelopes and pitch are read at least this often, and joined by straight lines.
CONTROL_RATE_HZ = 1300
MAX_BLOCK = 128
# The template numbers each kind of table from a multiple of this.
MAX_TABLES = 1000
# A held key goes back and forth over this much of the end of the sustain.
LOOP_SHARE = 0.5


def csd(patch: Playable) -> str:
    """Return the text of a `.csd`. Run as it is, it plays the patch as `render` does."""
    if isinstance(patch, VoicePatch):
        return csound_dx7.csd(patch)
    if isinstance(patch, ChipPatch):
        raise InputError(
            "a chip's voice has no Csound export; use format=tfi, dmp, opm, vgm or sfz"
        )
    instrument = patch
    if not isinstance(instrument, Instrument):
        instrument = Instrument.of(patch.name, [Layer(carriers_at(patch, None, None))])
    instrument = instrument.on_every_key()
    if len(instrument.layers) > MAX_TABLES:
        raise InputError(f"Csound would need over {MAX_TABLES} notes for it; use fewer dynamics")
    home, rate_hz = instrument.home, patch.sample_rate_hz
    formula, values = home.patch.formula, home.patch.values
    if formula != SINE:
        play(patch)  # What is too wide to play, or not finite, is refused here too.
    block = min(2 ** max(0, math.floor(math.log2(rate_hz / CONTROL_RATE_HZ))), MAX_BLOCK)
    names = identifiers(formula.names)
    moving = np.flatnonzero(np.ptp(values, axis=1).any(axis=0)).tolist()
    variables = [("a" if column in moving else "k") + name for column, name in enumerate(names)]
    notes = [_note(instrument, layer, moving, block / rate_hz) for layer in instrument.layers]
    return filled(
        "carriers.csd",
        patch=patch,
        block=block,
        carriers=len(values),
        fixed={name: values[:, 0, at] for at, name in enumerate(names) if at not in moving},
        moving=[names[column] for column in moving],
        wave=statements(formula, variables),
        top_harmonic=top_harmonic(home.patch),
        sines=formula == SINE and not moving,
        transition=TRANSITION,
        tail_s=TAIL_S,
        notes=notes,
        home=notes[instrument.layers.index(home)],
        pulse_reach=REACH if any(layer.patch.transients for layer in instrument.layers) else 0,
        noisy=any(layer.patch.noise for layer in instrument.layers),
    )


def _note(
    instrument: Instrument, layer: Layer, moving: list[int], block_s: float
) -> dict[str, Any]:
    patch, segments = layer.patch, layer.segments
    # Csound starts a note at the start of a block.
    start_s = segments.onset_s // block_s * block_s
    loop_s = segments.release_s - LOOP_SHARE * (segments.release_s - segments.sustain_s)
    keys, velocities = instrument.neighbours[instrument.layers.index(layer)]
    return {
        "name": patch.name,
        "velocity": layer.velocity,
        "has_pulses": patch.transients is not None,
        "start_s": start_s,
        "hold_s": segments.release_s - start_s,
        "facts": [
            *segments.times_s,
            start_s,
            -1 if segments.decays else loop_s,
            cycles_before(patch, start_s),
            2 ** (patch.pitch_cents.max() / 1200),
            *keys,
            *velocities,
        ],
        "tables": tables_of(layer, moving),
    }
