"""What may be wrong with the stars of a light curve. `lights` is points × stars × `Light`."""

from collections.abc import Sequence

import numpy as np

from sdcam.analysis.calibration import Floats
from sdcam.analysis.sky.apertures import Flag
from sdcam.analysis.sky.comparisons import steadiness
from sdcam.analysis.sky.crowding import CROWDED
from sdcam.analysis.sky.curves import FLAGS, FLUX, Field, place_text
from sdcam.analysis.sky.tracking import ranges_text
from sdcam.common.notes import warn
from sdcam.common.text import counted
from sdcam.errors import InputError

SPOILT = Flag.OUTSIDE | Flag.SATURATED
_TROUBLES = {
    Flag.OUTSIDE: "is not wholly in the frame, and has no flux,",
    Flag.SATURATED: "is saturated, so that its flux is too low,",
    Flag.FAINT: "is too faint to be seen",
}


def clean_fluxes(lights: Floats) -> Floats:
    """NaN where a star is saturated or was not measured."""
    return np.where(lights[..., FLAGS].astype(int) & SPOILT, np.nan, lights[..., FLUX])


def steadiest(lights: Floats, places: Sequence[complex], kept: int, wanted: int) -> list[int]:
    """The first `kept` stars, and the `wanted` best of the others. Warns of any that drift."""
    faults = (lights[..., FLAGS].astype(int) & SPOILT > 0).sum(axis=0)
    spare = range(kept, len(places))
    others = [star for star in spare if not faults[star]]
    others = others or sorted(spare, key=lambda star: faults[star])[:1]
    judged = [*range(1, kept), *others]
    if len(judged) < 2:
        return [*range(kept), *others[:wanted]]
    found = steadiness(clean_fluxes(lights[:, judged]))
    if len(judged) > 2:
        others = sorted(others, key=lambda star: found.costs[judged.index(star)])
    chosen = [*range(kept), *sorted(others[:wanted])]
    for number, star in enumerate(chosen[1:], 1):
        if drift := found.drifts[judged.index(star)]:
            against = "the other stars" if len(judged) > 2 else "the only other star"
            warn(
                f"{_name(number, places[star])} drifts by {drift:.1%} against {against}, which "
                "bends the curve; choose other comparisons, or give a `flat`"
            )
    return chosen


def crowded(field: Field, places: Sequence[complex], radius: float) -> list[bool]:
    """Warns of other stars' light in each aperture, and says whether the seeing changes it."""
    found = []
    for star, place in enumerate(places):
        neighbours = field.neighbours(place, radius)
        best, worst = (neighbours.shares(radius, width) for width in field.widths)
        found.append(bool(abs(worst.sum() - best.sum()) > CROWDED))
        if worst.sum() > CROWDED:
            ends = sorted((best.sum(), worst.sum()))
            shares = " to ".join(dict.fromkeys(f"{share:.0%}" for share in ends))
            away = abs(neighbours.offsets[worst.argmax()])
            warn(
                f"{_name(star, place)} has a neighbour {away:.0f} pixels away, whose light adds "
                f"roughly {shares} to its flux; a smaller `radius` takes in less"
            )
    return found


def check_flags(
    lights: Floats, places: Sequence[complex], numbers: Sequence[int], ratios: Floats
) -> None:
    """Warns of each star's troubles. Raises InputError for one that is never measured."""
    flags = lights[..., FLAGS].astype(int)
    for star, place in enumerate(places):
        name = _name(star, place)
        if np.isnan(lights[:, star, FLUX]).all():
            raise InputError(
                f"{name} is too near the edge for its aperture and sky; choose another, or a "
                "smaller `radius`"
            )
        for flag, trouble in _TROUBLES.items():
            if hit := [numbers[at] for at in np.flatnonzero(flags[:, star] & flag).tolist()]:
                where = f"{counted(len(hit), 'point')}, at frames {ranges_text(hit)}"
                warn(f"{name} {trouble} in {where}")
    if len(places) > 1 and (lacking := (np.isnan(ratios) & np.isfinite(lights[:, 0, FLUX])).sum()):
        points = counted(int(lacking), "point") + (" has" if lacking == 1 else " have")
        warn(f"{points} no relative flux, for want of a comparison; choose ones that stay in view")


def check_middles(unix_s: Floats, gapless_s: float) -> None:
    """For deep frames that do not state their middles, each of which was taken to last so long."""
    if len(unix_s) > 1 and (apart := float(np.median(np.diff(unix_s)))) > 1.1 * gapless_s + 0.1:
        warn(
            f"the deep frames are {apart:.4g} s apart but hold {gapless_s:.4g} s of light, and do "
            f"not state their middles; their dates may be {(apart - gapless_s) / 2:.3g} s early"
        )


def _name(star: int, place: complex) -> str:
    return f"star {star + 1}, at {place_text(place)},"
