import pytest

from sdcam.common.atomic import atomic_output


def test_an_error_names_the_output_and_not_its_hidden_stand_in(tmp_path):
    output = tmp_path / "out.npy"
    with pytest.raises(OSError) as raised, atomic_output(output, overwrite=False) as partial:
        partial.read_bytes()
    assert raised.value.filename == str(output)
    assert not list(tmp_path.iterdir())
