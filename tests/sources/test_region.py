"""Part of each frame, from every kind of image."""

import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main
from sdcam.codec.raw import RawBuffer, unpack
from sdcam.errors import InputError
from sdcam.sources.base import Lost, Shot
from sdcam.sources.region import CroppedSource, Region

SAMPLES = np.random.default_rng(0).integers(0, 1024, (12, 40)).astype(np.uint16)


class Given(list):
    live = False


def crop(image, cfa, *region):
    shot, lost = CroppedSource(Given([Shot(image, cfa), Lost(1, "why")]), Region(*region))
    assert (shot.cfa, lost) == (cfa, Lost(1, "why"))
    return shot.image


def packed(depth):
    spare = depth - 8
    groups = SAMPLES.reshape(12, -1, 8 // spare)
    low = sum((groups[..., k] % (1 << spare)) << (k * spare) for k in range(8 // spare))
    return np.dstack([groups >> spare, low]).astype(np.uint8).tobytes()


@pytest.mark.parametrize("mosaic", [True, False])
@pytest.mark.parametrize(
    ("layout", "data"), [("10_CSI2P", packed(10)), ("12_CSI2P", packed(12)), ("16", SAMPLES << 6)]
)
def test_every_place_and_width_in_a_sensors_buffer(layout, data, mosaic):
    name, cfa = (f"SGRBG{layout}", "GRBG") if mosaic else (f"R{layout}", None)
    raw = RawBuffer(data, (40, 12), name, bit_depth=10 if layout == "16" else None)
    for x in range(9):
        for width in 2, 7, 40 - x:
            left, top = (x // 2 * 2, 2) if mosaic else (x, 3)
            part, expected = crop(raw, cfa, x, 3, width, 9), SAMPLES[top:, left:][:9, :width]
            assert np.array_equal(unpack(part), expected)
            assert np.array_equal(sdcam.encode(part, step=1).values(), expected)
            whole = {"cfa": cfa, "window": (0, 1023)}
            assert np.array_equal(
                sdcam.encode(part, **whole).values(), sdcam.encode(expected, **whole).values()
            )


def test_arrays_are_not_copied_and_only_a_mosaic_is_moved(caplog):
    colour = np.dstack([SAMPLES] * 3)
    assert np.array_equal(crop(colour, None, 3, 5, 7, 2), colour[5:7, 3:10])
    assert not caplog.text
    part = crop(SAMPLES, "RGGB", 3, 5, 8, 4)
    assert np.array_equal(part, SAMPLES[4:8, 2:10])
    assert np.shares_memory(part, SAMPLES)
    assert "the region is 2,4,8,4" in caplog.text


@pytest.mark.parametrize("region", [(1, 0, 40, 12), (0, 10, 4, 4)])
def test_a_region_beyond_the_frame_is_refused(region):
    with pytest.raises(InputError, match="beyond the frame of 40x12"):
        crop(SAMPLES, None, *region)


def test_capture_records_the_region_of_files_and_of_the_simulator(tmp_path):
    np.save(tmp_path / "frame.npy", SAMPLES)
    flags = "--roi 3,1,20,10 --frames 1 --bits 8 --scheme msq --window 0:1023 --min-free 0"
    for name, source in ("files", tmp_path / "frame.npy"), ("sim", "sim"):
        assert (
            main(["capture", "--source", str(source), "-o", str(tmp_path / name), *flags.split()])
            == 0
        )
    with sdcam.open(tmp_path / "files") as files, sdcam.open(tmp_path / "sim") as sim:
        assert np.abs(files[0].values() - SAMPLES[1:11, 3:23]).max() <= files[0].step / 2
        assert (sim[0].shape, sim[0].cfa) == ((10, 20), "BGGR")


def test_a_region_knows_its_place_and_so_when_each_row_began():
    whole = Shot(SAMPLES, "RGGB", sdcam.Metadata(line_time_s=0.001))
    outer = CroppedSource(Given([whole]), Region(5, 3, 20, 8))
    (inner,) = CroppedSource(outer, Region(2, 4, 6, 4))
    assert inner.metadata.origin == (6, 6)
    assert np.array_equal(inner.image, SAMPLES[6:10, 6:12])
    assert inner.metadata.row_delay_s(1.5) == pytest.approx(0.0075)
    assert sdcam.Metadata(origin=(6, 6)).row_delay_s(3) == 0
