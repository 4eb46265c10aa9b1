"""The FITS cards that a frame keeps of the file that it came from."""

import warnings
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

from sdcam.codec.metadata import Metadata

CARD = 80
# These describe one unit's samples, so no extension inherits them.
OWN_KEYWORDS = ("BSCALE", "BZERO", "BLANK", "CTYPE3", "EXTNAME")


def header(metadata: Metadata) -> Any:
    """An astropy Header, which is empty unless the frame came from FITS.

    An extension's cards are followed by those of the primary header that it does not repeat.
    """
    own, primary = (parse(lines) for lines in _lines(metadata))
    for card in primary.cards:
        is_commentary = card.keyword in ("COMMENT", "HISTORY")
        if is_commentary or not (card.keyword in own or card.keyword in OWN_KEYWORDS):
            own.append(card, end=True)
    return own


def value(metadata: Metadata, *keywords: str) -> Any:
    """The first of these keywords' values that is not blank, or None. Quicker than `header`."""
    own, primary = _lines(metadata)
    for keyword in keywords:
        for lines in (own, [] if keyword in OWN_KEYWORDS else primary):
            if (found := _value(tuple(_card_of(keyword, lines)))) not in (None, ""):
                return found
    return None


def split(text: bytes) -> list[str]:
    """A header's cards as they are kept: up to END, without their padding."""
    lines = [text[at : at + CARD].decode("latin-1").rstrip(" ") for at in range(0, len(text), CARD)]
    return lines[: next(at for at, line in enumerate(lines) if line[:8].rstrip() == "END")]


def parse(lines: Iterable[str]) -> Any:
    """Mends the cards that the standard forbids, which capture programs write, or drops them."""
    from astropy.io import fits

    sound = []
    with warnings.catch_warnings(action="ignore"):
        for card in fits.Header.fromstring("".join(line.ljust(CARD) for line in lines)).cards:
            try:
                card.verify("silentfix+ignore")
                _ = card.value
            except (ValueError, fits.VerifyError):
                continue
            sound.append(card)
        return fits.Header(sound)


def _lines(metadata: Metadata) -> list[list[str]]:
    kept = (metadata.original.get(key) for key in ("cards", "primary_cards"))
    return [[str(line) for line in lines] if isinstance(lines, list) else [] for lines in kept]


def _card_of(keyword: str, lines: list[str]) -> Iterator[str]:
    """The lines of the keyword's first card: a long text continues over several."""
    start = next((at for at, line in enumerate(lines) if _keyword(line) == keyword), len(lines))
    for at in range(start, len(lines)):
        if at > start and not lines[at].startswith("CONTINUE"):
            return
        yield lines[at]


def _keyword(line: str) -> str:
    return line.partition("=")[0].removeprefix("HIERARCH ").strip().upper()


@lru_cache(maxsize=256)
def _value(lines: tuple[str, ...]) -> Any:
    found = next(iter(parse(lines).values()), None) if lines else None
    return found if isinstance(found, str | int | float) else None
