import errno
import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from sdcam import Error
from sdcam.common.atomic import atomic_output


def test_an_error_names_the_output_and_not_its_hidden_stand_in(tmp_path):
    output = tmp_path / "out.npy"
    with pytest.raises(OSError) as raised, atomic_output(output, overwrite=False) as partial:
        partial.read_bytes()
    assert raised.value.filename == str(output)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("read_only", [False, True])
def test_a_read_only_disk_is_told_from_a_lack_of_permission(tmp_path, monkeypatch, read_only):
    monkeypatch.setattr(os, "access", lambda *_, **__: False)
    monkeypatch.setattr(os, "statvfs", lambda _: SimpleNamespace(f_flag=os.ST_RDONLY * read_only))
    with pytest.raises(Error) as raised, atomic_output(tmp_path / "out.npy", overwrite=False):
        pass
    message = str(raised.value).replace(str(tmp_path), "")
    assert ("read-only" in message, "permission" in message) == (read_only, not read_only)
    assert "out.npy" in message


def test_a_disk_that_turns_read_only_does_not_name_the_stand_in(tmp_path, monkeypatch):
    def refuse(path, *_, **__):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS), str(path))

    output = tmp_path / "out.npy"
    with pytest.raises(OSError) as raised, atomic_output(output, overwrite=False) as partial:
        monkeypatch.setattr(Path, "unlink", refuse)
        refuse(partial)
    assert raised.value.filename == str(output)
