"""Users' labels for titles, arms and subjects."""

import unicodedata

from stagewise.service.api.errors import invalid

# A zero-width space, word joiner or byte-order mark would make one subject two.
_INVISIBLE = dict.fromkeys((0x200B, 0x2060, 0xFEFF))
_CONTROLS = ("Cc", "Zl", "Zp")


def clean_label(field: str, text: str, longest: int = 100) -> str:
    """The label without surrounding space, in one Unicode form, so that labels that look the same are the same."""
    label = unicodedata.normalize("NFC", text.translate(_INVISIBLE).strip())
    if not 1 <= len(label) <= longest:
        raise invalid(field, f"must have 1 to {longest:,} characters" if label else "is required")
    if not label.isprintable() and any(unicodedata.category(character) in _CONTROLS for character in label):
        raise invalid(field, "must not hold line breaks or control characters")
    return label
