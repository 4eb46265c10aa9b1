"""Outputs that appear whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sdcam.errors import InputError


def check_output(path: Path, *, overwrite: bool) -> None:
    """Raises InputError if a file cannot, or must not, be written at this path."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file to write")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists; choose another name or pass `overwrite=True`")
    if not path.parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist; create it first")
    if reason := why_unwritable(path.parent):
        raise InputError(f"cannot write {path}: {reason}")


def why_unwritable(folder: Path) -> str | None:
    """The cause and its fix, if files cannot be made in this existing folder."""
    if os.statvfs(folder).f_flag & os.ST_RDONLY:
        return (
            "its file system is read-only; choose another place, or mount it for writing "
            "(a failing card turns read-only; a service needs the folder in ReadWritePaths)"
        )
    if not os.access(folder, os.W_OK | os.X_OK, effective_ids=True):
        return f"you have no permission to write in {folder}; choose another place"
    return None


@contextmanager
def atomic_output(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yields a hidden path with the same extension, which becomes `path` if the block succeeds."""
    check_output(path, overwrite=overwrite)
    partial = path.with_name(f".partial-{secrets.token_hex(6)}{path.suffix}")
    try:
        yield partial
        sync(partial)
        check_output(path, overwrite=overwrite)
        partial.replace(path)
    except OSError as error:
        if str(error.filename) == str(partial):
            error.filename = str(path)
        raise
    finally:
        # On a disk that has turned read-only, this error would hide the first.
        with suppress(OSError):
            partial.unlink()


def sync(path: Path) -> None:
    """Waits until a file's contents, or a folder's list of names, are on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def replace_text(path: Path, text: str) -> None:
    """For a small file that only one process writes, where a kill must leave no litter to grow."""
    draft = path.with_name(f".{path.name}.new")
    try:
        draft.write_text(text)
        sync(draft)
        draft.replace(path)
        with suppress(OSError):
            sync(path.parent)
    finally:
        with suppress(OSError):
            draft.unlink()
