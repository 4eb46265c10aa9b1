"""Decoded frames and stacks in other people's formats."""

from sdcam.export.developer import Developer, develop
from sdcam.export.picture import TONES, Look, Picture
from sdcam.export.write import (
    PICTURE_SUFFIXES,
    SEQUENCE_SUFFIXES,
    SequenceWriter,
    check_suffix,
    open_sequence,
    write_picture,
)

__all__ = [
    "PICTURE_SUFFIXES",
    "SEQUENCE_SUFFIXES",
    "TONES",
    "Developer",
    "Look",
    "Picture",
    "SequenceWriter",
    "check_suffix",
    "develop",
    "open_sequence",
    "write_picture",
]
