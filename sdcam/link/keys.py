"""The host's keys, and the pairing file that lets a camera reach it."""

import os
import re
import struct
import tomllib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from sdcam.common.atomic import atomic_output, check_output
from sdcam.common.values import Address, parse_address
from sdcam.errors import InputError

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
_Z85_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")
LONGEST_FILE = 4096


@dataclass(frozen=True)
class Pairing:
    """What a camera needs to reach its host. Keys are Z85 text."""

    address: Address
    host_key: str
    secret_key: str = field(repr=False)


class HostKeys:
    """A folder with the host's secret key, and the public key of each camera under its name."""

    def __init__(self, folder: Path | None = None) -> None:
        configuration = os.environ.get("XDG_CONFIG_HOME")
        self.folder = folder or Path(configuration or Path.home() / ".config") / "sdcam" / "keys"
        self._secret = self.folder / "host.secret"
        self._cameras = self.folder / "cameras"

    def secret_key(self) -> str:
        if not self._secret.exists():
            raise InputError(f"{self.folder} holds no keys; run 'sdcam pair NAME' first")
        key = _read_text(self._secret).strip()
        if not _is_key(key):
            raise InputError(f"{self._secret} is not a key; delete it and pair the cameras again")
        return key

    def is_paired(self, name: str) -> bool:
        return bool(_NAME.fullmatch(name)) and (self._cameras / f"{name}.public").exists()

    def public_key(self, name: str) -> str:
        """A paired camera's, or "" if it cannot be read."""
        with suppress(InputError):
            return _read_text(self._cameras / f"{name}.public").strip()
        return ""

    def camera_with(self, public_key: str) -> str | None:
        """Reads the folder anew, so that pairing and unpairing need no restart."""
        for path in sorted(self._cameras.glob("*.public")):
            with suppress(InputError):
                if _NAME.fullmatch(path.stem) and _read_text(path).strip() == public_key:
                    return path.stem
        return None

    def pair(self, name: str, address: Address, output: Path, *, overwrite: bool = False) -> None:
        """Makes a camera's keys, and the host's if it has none, and writes the pairing file."""
        import zmq

        if not _NAME.fullmatch(name):
            raise InputError(
                f"{name!r} cannot name a camera; use up to 64 letters, digits, '-' and '_'"
            )
        if not address.port or address.host in ("0.0.0.0", "[::]"):
            raise InputError(f"no camera can dial {address}; give this host's own name and port")
        registered = self._cameras / f"{name}.public"
        if registered.exists() and not overwrite:
            raise InputError(f"{name} is already paired; pass --force to replace its key")
        check_output(output, overwrite=overwrite)
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._cameras.mkdir(exist_ok=True)
        if not self._secret.exists():
            _write_private(self._secret, zmq.curve_keypair()[1].decode(), overwrite=False)
        host_key = zmq.curve_public(self.secret_key().encode()).decode()
        public, secret = (key.decode() for key in zmq.curve_keypair())
        text = (
            f"# Lets the camera {name} send to its host. Keep it private.\n"
            f'address = "{address}"\nhost_key = "{host_key}"\nsecret_key = "{secret}"'
        )
        _write_private(output, text, overwrite=overwrite)
        _write_private(registered, public, overwrite=overwrite)


def load_pairing(path: Path) -> Pairing:
    """Reads a file that `sdcam pair` wrote. Raises InputError for anything else."""
    advice = "make one on the host with 'sdcam pair NAME' and copy it here"
    if not os.path.lexists(path):
        raise InputError(f"the pairing file {path} does not exist; {advice}")
    try:
        values = tomllib.loads(_read_text(path))
    except tomllib.TOMLDecodeError:
        values = {}
    address, host_key, secret_key = (
        str(values.get(name, "")) for name in ("address", "host_key", "secret_key")
    )
    if not _is_key(host_key) or not _is_key(secret_key):
        raise InputError(f"{path} is not a pairing file; {advice}")
    try:
        return Pairing(parse_address(address), host_key, secret_key)
    except InputError as error:
        raise InputError(f"{path} has the address {address!r}: {error}") from error


def _is_key(text: str) -> bool:
    from zmq.utils import z85

    try:
        return bool(_Z85_KEY.fullmatch(text) and z85.decode(text.encode()))
    except struct.error:
        return False


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return file.read(LONGEST_FILE).decode("utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _write_private(path: Path, text: str, *, overwrite: bool) -> None:
    with atomic_output(path, overwrite=overwrite) as partial:
        partial.touch(mode=0o600, exist_ok=False)
        partial.write_text(text + "\n", encoding="utf-8")
