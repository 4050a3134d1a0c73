"""What a patch knows of its vibrato and tremolo."""

from dataclasses import dataclass
from typing import Any

from fmopt.patch import fields


@dataclass(frozen=True)
class Vibrato:
    """The periodic part of a note's tracks. Depths are from the centre to a peak.

    Attributes:
        rate_hz: Cycles a second.
        depth_cents: Of the pitch.
        tremolo_db: Of the level.
    """

    rate_hz: float
    depth_cents: float
    tremolo_db: float

    def document(self) -> dict[str, Any]:
        """Return what a file holds."""
        return {key: fields.rounded(value) for key, value in vars(self).items()}

    @classmethod
    def from_document(cls, document: Any) -> "Vibrato":
        """Undo `document`."""
        return cls(
            fields.number(document, "rate_hz", 1, 20),
            fields.number(document, "depth_cents", 0, 4800),
            fields.number(document, "tremolo_db", 0, 400),
        )
