"""What the camera's settings were over a series of frames."""

import math
from dataclasses import dataclass, replace

from sdcam.analysis import headers
from sdcam.codec.metadata import Metadata

_LONGEST_S = 1e9
_MIXED = "co-added frames are mixed with single ones, which they may already hold,"


@dataclass
class _Setting:
    count: int = 0
    total: float = 0.0
    least: float = float("inf")
    most: float = -float("inf")

    def add(self, value: float | None, weight: int) -> None:
        if value is not None:
            self.count += weight
            self.total += weight * value
            if not self.least <= value <= self.most:
                self.least, self.most = min(self.least, value), max(self.most, value)

    def extend(self, other: "_Setting") -> None:
        self.count += other.count
        self.total += other.total
        self.least, self.most = min(self.least, other.least), max(self.most, other.most)

    @property
    def mean(self) -> float | None:
        if not self.count:
            return None
        return self.least if self.least == self.most else self.total / self.count


class Conditions:
    """Follows exposure, gain, time, filter and type, in constant memory."""

    def __init__(self, first: Metadata) -> None:
        self._first = first
        self._exposure, self._gain = _Setting(), _Setting()
        self._coadded = self._single = self._timed = self._middles_ns = 0
        self._end_ns = first.timestamp_ns or 0
        self._labels: set[tuple[str, str | None]] = set()
        self.add(first)

    def add(self, metadata: Metadata) -> None:
        self._exposure.add(metadata.exposure_s, metadata.coadded or 1)
        self._gain.add(metadata.gain, metadata.coadded or 1)
        self._coadded += metadata.coadded or 0
        self._single += metadata.coadded is None
        start_ns, weight = metadata.timestamp_ns, metadata.coadded or 1
        span_s = metadata.span_s or weight * (metadata.exposure_s or math.nan)
        middle_s = metadata.middle_s or span_s / 2
        if start_ns is not None and abs(span_s) + abs(middle_s) < _LONGEST_S:
            self._timed += weight
            self._middles_ns += weight * (start_ns + round(middle_s * 1e9))
            self._end_ns = max(self._end_ns, start_ns + round(span_s * 1e9))
        if metadata.original:
            self._labels.add(
                (headers.role(metadata) or headers.LIGHT, headers.filter_name(metadata))
            )

    def extend(self, later: "Conditions") -> None:
        self._exposure.extend(later._exposure)
        self._gain.extend(later._gain)
        self._coadded += later._coadded
        self._single += later._single
        self._timed += later._timed
        self._middles_ns += later._middles_ns
        self._end_ns = max(self._end_ns, later._end_ns)
        self._labels |= later._labels

    @property
    def metadata(self) -> Metadata:
        """The first frame's, with the mean exposure and gain, and the count and times of all."""
        count, start_ns = self._coadded + self._single, self._first.timestamp_ns or 0
        is_timed = self._timed == count
        return replace(
            self._first,
            exposure_s=self._exposure.mean,
            gain=self._gain.mean,
            coadded=count if self._coadded else None,
            middle_s=(self._middles_ns // count - start_ns) / 1e9 if is_timed else None,
            span_s=(self._end_ns - start_ns) / 1e9 if is_timed else None,
        )

    def changes(self) -> list[str]:
        """A phrase for each setting that did not hold still."""
        settings = [("exposure", " s", self._exposure), ("gain", "", self._gain)]
        roles = {role for role, _ in self._labels}
        filters = {
            name for role, name in self._labels if name and role in (headers.LIGHT, headers.FLAT)
        }
        labels = [
            f"{name} changes between {' and '.join(map(repr, sorted(seen)))}"
            for name, seen in (("the frames' type", roles), ("the filter", filters))
            if len(seen) > 1
        ]
        return (
            labels
            + [
                f"{name} changes between {setting.least:.4g} and {setting.most:.4g}{unit}"
                for name, unit, setting in settings
                if setting.most > setting.least * headers.JITTER
            ]
            + ([_MIXED] if self._coadded and self._single else [])
        )
