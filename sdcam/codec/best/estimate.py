"""From the positions of one tile's planes to their estimates, each by the means that suits it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from sdcam.codec.best import edges, features, flats
from sdcam.codec.best.network import trained_network
from sdcam.native.best import Effort, Floats, smooth

_COLOUR_OF_PLANES = dict(zip((1, 3, 4), features.COLOURS, strict=True))

# The share of a tile that ripples by less than _CALM steps: in a drawing, and in a calm picture.
_CALM, _DRAWN_SHARE, _CALM_SHARE = 0.1, 0.45, 0.7
# Total variation needs many more steps to even out wide, calm areas.
_SETTLING = Effort(pull=0.1, steps=750, overshoot=0.95)
# Where the network changes next to nothing, the change is mostly its own noise. So by the rms of
# its change, in steps, this much of it is kept.
_CHANGES, _KEPT = (0.006, 0.012, 0.02, 0.04), (0.1, 0.5, 0.7, 1)


def estimate_planes(
    given: Iterable[tuple[Floats, float, Floats]], scheme: str, cut: tuple[bool, bool]
) -> Iterator[Floats]:
    """`given` has each plane's first three fields. `cut` says whether the planes go on above the
    tile, and to its left."""
    planes = [features.prepare(*fields, scheme, cut) for fields in given]
    for index in range(len(planes)):
        yield _estimate(planes, index, scheme, cut)


def _estimate(
    planes: Sequence[features.Plane], index: int, scheme: str, cut: tuple[bool, bool]
) -> Floats:
    plane, noise = planes[index], features.SCHEMES[scheme].noise
    network = trained_network(scheme, _COLOUR_OF_PLANES[len(planes)])
    # Only noise that is shaped within the frame lets sums vouch for a simple picture.
    if not noise.vertical:
        return network.estimate(planes, index)
    if (simple := flats.constant(plane.positions, noise)) is not None:
        return simple

    calm_share = flats.flat_share(plane.start, _CALM)
    if (sharp := edges.hard_edged(plane, noise, cut, calm_share > _DRAWN_SHARE)) is not None:
        simple = flats.drawing(sharp, plane.positions, noise)
        return sharp if simple is None else simple
    if calm_share < _CALM_SHARE:
        simple = flats.lines(plane.positions, noise)
        return network.estimate(planes, index) if simple is None else simple

    settled, state = smooth(plane.positions, noise, cut, _SETTLING)
    if (simple := flats.faint(settled, plane.positions, noise)) is not None:
        return simple
    plane = replace(plane, start=settled, state=state)
    change = network.estimate([*planes[:index], plane, *planes[index + 1 :]], index) - settled
    return settled + float(np.interp(change.std(), _CHANGES, _KEPT)) * change
