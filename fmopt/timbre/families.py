"""The four families of instruments, for collections that name only the instrument."""

import re

_MEMBERS = {
    "brass": "brass cornet euphonium flugelhorn frenchhorn horn trombone trumpet tuba",
    "woodwind": "bassoon clarinet coranglais englishhorn flute oboe piccolo recorder reed sax "
    "saxophone",
    "bowed": "cello contrabass doublebass viola violin",
    "struck or plucked": "banjo bell bells celesta glockenspiel guitar harp harpsichord mallet "
    "mandolin marimba piano vibraphone xylophone",
}
_FAMILIES = {name: family for family, names in _MEMBERS.items() for name in names.split()}


def family_of(instrument: str) -> str:
    """Return the family of a name such as `Bass Clarinet`, or nothing if it is not known."""
    letters = re.sub("[^a-z]", "", instrument.lower())
    known = [name for name in _FAMILIES if letters.endswith(name)]
    return _FAMILIES[max(known, key=len)] if known else ""
