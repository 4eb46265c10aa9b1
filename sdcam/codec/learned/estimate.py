"""From the positions of one tile's planes to their estimates, each by the means that suits it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sdcam.codec.learned import edges, features, flats
from sdcam.codec.learned.network import trained_network
from sdcam.native.best import Floats, smooth

_COLOUR_OF_PLANES = dict(zip((1, 3, 4), features.COLOURS, strict=True))

# The share of a tile that ripples by less than _CALM steps: in a drawing, and in a calm picture.
_CALM, _DRAWN_SHARE, _CALM_SHARE = 0.1, 0.3, 0.7
# Total variation needs many more steps to even out wide, calm areas.
_SETTLING_PULL, _SETTLING_STEPS = 0.2, 400
# As the share that is quite still grows through this range, total variation gains up to half a say.
_STILL, _STILL_SHARES = 0.03, (0.6, 0.85)


def estimate_planes(
    positions: Sequence[Floats], tops: Sequence[float], scheme: str, cut: tuple[bool, bool]
) -> Iterator[Floats]:
    """`cut` says whether the planes go on above the tile, and to its left."""
    planes = [features.prepare(*pair, scheme, cut) for pair in zip(positions, tops, strict=True)]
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
    if calm_share > _DRAWN_SHARE and (sharp := edges.hard_edged(plane, noise, cut)) is not None:
        simple = flats.drawing(sharp, plane.positions, noise)
        return sharp if simple is None else simple
    if calm_share < _CALM_SHARE:
        simple = flats.lines(plane.positions, noise)
        return network.estimate(planes, index) if simple is None else simple

    settled, state = smooth(plane.positions, noise, cut, _SETTLING_PULL, _SETTLING_STEPS)
    if (simple := flats.faint(settled, plane.positions, noise)) is not None:
        return simple
    plane = replace(plane, start=settled, state=state)
    learned = network.estimate([*planes[:index], plane, *planes[index + 1 :]], index)
    say = float(np.interp(flats.flat_share(settled, _STILL), _STILL_SHARES, (0, 0.5)))
    return learned + say * (settled - learned)
