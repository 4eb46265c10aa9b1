"""Files that were read wrongly without a word: each sample, and others of its kind."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from sdcam import Error

NIGHTS = Path(__file__).parent / "ordinary/nights"
T = 1741987800 * 10**9


@pytest.mark.parametrize("name", ["afternoon", "dashes", "other_keywords"])
def test_the_samples_times(shots, name):
    assert shots(NIGHTS / f"times/{name}.fits")[0].metadata.timestamp_ns == T


@pytest.mark.parametrize(
    ("cards", "seconds"),
    [
        ({"DATE-OBS": "2025-03-15 12:30:00 a.m."}, 3 * 3600),
        ({"DATE-OBS": "2025-03-14", "UT": "12:30 pm"}, -9 * 3600),
        ({"DATE-OBS": "20250314T213000.5"}, 0.5),
        ({"DATE-OBS": "2025.03.14_21.30.00"}, 0),
        ({"DATE-OBS": "2025:03:14 21:30:00:250"}, 0.25),
        ({"DATE-OBS": "2025-03-14T23:30:00+02"}, 0),
        ({"DATE-OBS": "2025-03-14T16:30:00 UTC-5"}, 0),
        ({"OBS_DATE": "2025/03/14", "OBSTIME": "21h30m00s"}, 0),
        ({"DATE-OBS": "2025-03-14", "TIME-OBS": "21 30 00"}, 0),
        ({"DATE-OBS": "2025-03-14T16:30:00 EST"}, None),
        ({"DATE-OBS": "2025-03-14T00:00:00", "UT": 21.5}, None),
        ({"DATE-OBS": "14 March 2025, 21:30"}, None),
        ({"SHOTDATE": "2025-03-14T21:30:00"}, None),
    ],
)
def test_a_time_is_right_or_is_said_to_be_unread(tmp_path, shots, caplog, cards, seconds):
    fits.writeto(tmp_path / "a.fits", np.zeros((4, 4), "u1"), fits.Header(cards))
    found = shots(tmp_path / "a.fits")[0].metadata.timestamp_ns
    assert found == (None if seconds is None else T + round(seconds * 1e9))
    assert (f"no time could be read from its {next(iter(cards))}" in caplog.text) == (not found)


def test_a_microscopes_times(tmp_path, shots, noise):
    planes = {"DeltaT": [0, 1, 250, 251], "DeltaTUnit": ["ms"] * 4, "ExposureTime": [0.1, 0.2] * 2}
    stated = {"axes": "TCYX", "AcquisitionDate": "2025-03-14T21:30:00", "Plane": planes}
    tifffile.imwrite(tmp_path / "a.ome.tif", noise(2, 2, 8, 8), metadata=stated)
    found = [shot.metadata for shot in shots(tmp_path / "a.ome.tif", channel="1")]
    assert [(each.timestamp_ns - T, each.exposure_s) for each in found] == [
        (1e6, 0.2),
        (251e6, 0.2),
    ]
    stated = {"axes": "TYX", "finterval": 0.5}
    tifffile.imwrite(tmp_path / "b.tif", noise(5, 8, 8), imagej=True, metadata=stated)
    assert shots(tmp_path / "b.tif")[4].metadata.sensor_timestamp_ns == 2e9


def test_big_endian_dumps(tmp_path, images, noise):
    layout = {"size": (32, 24), "byte_order": "big"}
    assert images(NIGHTS / "big_endian_32x24.raw", format="R16", **layout)[0, 5, 7] == 1046
    padded = noise(2, 24, 40, bits=12)
    padded.astype(">u2").tofile(tmp_path / "a.raw")
    read = images(tmp_path / "a.raw", format="SRGGB12", stride=80, **layout)
    np.testing.assert_array_equal(read, padded[..., :32])
    with pytest.raises(Error, match="omit --byte-order"):
        images(tmp_path / "a.raw", format="SRGGB10_CSI2P", **layout)


def test_a_still_cameras_raw_files_are_not_skipped_silently(tmp_path, shots, refusal, caplog):
    assert len(shots(NIGHTS / "raw_beside_jpeg")) == 2
    assert "0.NEF and 1 more" in caplog.text and "to DNG" in caplog.text
    (tmp_path / "a.cr3").write_bytes(bytes(64))
    assert "to DNG" in refusal(tmp_path)
    assert "to DNG" in refusal(tmp_path / "a.cr3", size=(8, 8), format="R8")


def test_orientations_that_differ_are_named_and_can_be_ignored(tmp_path, images, noise, caplog):
    light, dark = images(NIGHTS / "turned_dark", orientation="stored")
    assert light[5, 7] == light.max() and dark[5, 7] == dark.max() and not caplog.text
    image, exif = noise(8, 8), Image.Exif()
    for name, exif[274] in (("0.png", 1), ("1.tif", 6)):
        Image.fromarray(image).save(tmp_path / name, exif=exif)
    np.testing.assert_array_equal(images(tmp_path), [image, np.rot90(image, -1)])
    assert "--orientation stored" in caplog.text
    np.testing.assert_array_equal(images(tmp_path, orientation="stored"), [image, image])
