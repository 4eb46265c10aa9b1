"""The entropy coder alone: `msq` beside JPEG-LS, with the same limit on each sample's error."""

from collections.abc import Iterable
from statistics import fmean, median

import numpy as np

import sdcam
from tools.benchmark.codecs import JpegLs, Ours, rate_of
from tools.benchmark.frames import Burst
from tools.measure import Target, markdown_table, target_table

_HEADER = ("Frames", "How many", "k", "`msq`, step 2k + 1", "JPEG-LS, ±k", "`msq`, step 1")
_MOST_NEAR = 127


def _rates(burst: Burst, near: int) -> list[float]:
    codecs = [c for k in (near, 0) for c in (Ours(step=2 * k + 1, scheme="msq"), JpegLs(k))]
    return [fmean(rate_of(codec, image, burst.cfa) for image in burst.images) for codec in codecs]


def report(bursts: Iterable[Burst]) -> str:
    labels, counts, rates = [], [], []
    for burst in bursts:
        noise = median(sdcam.encode(burst.images[0], step="auto", cfa=burst.cfa).noise)
        near = min(max(round(noise), 1), _MOST_NEAR)
        labels.append((burst.name, str(len(burst.images)), str(near)))
        counts.append(len(burst.images))
        rates.append(_rates(burst, near))

    targets: list[Target] = []
    for name, mean in [("scene", np.mean(rates, 0)), ("frame", np.average(rates, 0, counts))]:
        labels.append((f"**mean by {name}**", "", ""))
        rates.append(mean.tolist())
        targets += [
            (f"bits more than JPEG-LS at ±k, by {name}", mean[0] - mean[1], "at most", 0.25),
            (f"lossless size over JPEG-LS's, by {name}", mean[2] / mean[3], "at most", 1.05),
        ]
    rows = [
        (*label, *(f"{rate:.2f}" for rate in row)) for label, row in zip(labels, rates, strict=True)
    ]
    table = markdown_table((*_HEADER, "JPEG-LS, lossless"), rows)
    return f"Bits a pixel, with k the noise in counts\n\n{table}\n\n{target_table(targets)}"
