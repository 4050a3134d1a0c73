"""What a file's name says, in the conventions of the common instrument databases."""

import re

from fmopt.notes import key_hz, nearest_note, note_to_hz

_NOTE = r"[A-Ga-g][#bs]?[0-8]"
_DYNAMIC = r"ppp|pp|p|mp|mf|f|ff|fff"
_TECHNIQUES = ("arco", "pizz", "stac", "sus")
_TINYSOL = {
    "Acc": "accordion",
    "ASax": "saxophone",
    "Bn": "bassoon",
    "BTb": "tuba",
    "Cb": "doublebass",
    "ClBb": "clarinet",
    "Fl": "flute",
    "Hn": "horn",
    "Ob": "oboe",
    "Tbn": "trombone",
    "TpC": "trumpet",
    "Va": "viola",
    "Vc": "cello",
    "Vn": "violin",
}
_PHILHARMONIA = {
    "molto-pianissimo": "ppp",
    "pianissimo": "pp",
    "piano": "p",
    "mezzo-piano": "mp",
    "mezzo-forte": "mf",
    "forte": "f",
    "fortissimo": "ff",
}


def read_name(stem: str) -> dict[str, str]:
    """Return the `instrument`, `note` and `dynamic` in `stem`; each is empty if it is not there."""
    if nsynth := re.fullmatch(
        r"([a-z_]+)_(?:acoustic|electronic|synthetic)_\d{3}-(\d{3})-(\d{3})", stem
    ):
        note = nearest_note(key_hz(int(nsynth[2])))
        return {"instrument": nsynth[1], "note": note, "dynamic": str(int(nsynth[3]))}
    if philharmonia := re.fullmatch(rf"([a-z-]+)_({_NOTE})_[^_]+_([a-z-]+)_.+", stem):
        instrument, note, dynamic = philharmonia.groups()
        return _labels(instrument.replace("-", ""), note, _PHILHARMONIA.get(dynamic, dynamic))

    # Iowa's names, TinySOL's and most others are words between separators, the instrument first.
    words = re.split(r"[\s._-]+", stem.strip())
    if is_tinysol := words[0] in _TINYSOL and len(words) > 1:
        words[0] = _TINYSOL[words[0]]
    note, dynamic = (
        next((word for word in words if re.fullmatch(pattern, word)), "")
        for pattern in (_NOTE, _DYNAMIC)
    )
    # In a free-form name, the first word is the instrument only if the note comes straight after.
    first_is_instrument = is_tinysol or ("." in stem and bool(dynamic)) or words[1:2] == [note]
    named = first_is_instrument and words[0].isalpha() and words[0].lower() not in _TECHNIQUES
    return _labels(words[0].lower() if named else "", note, dynamic)


def _labels(instrument: str, note: str, dynamic: str) -> dict[str, str]:
    return {
        "instrument": instrument,
        "note": note and nearest_note(note_to_hz(note)),
        "dynamic": dynamic,
    }
