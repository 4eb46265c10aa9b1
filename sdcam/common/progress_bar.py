"""tqdm's bar, made safe against Ctrl-C. It is slow to import, so import it where it is used."""

from typing import Any

from tqdm import tqdm


class Bar(tqdm):  # type: ignore[type-arg]
    def refresh(self, nolock: bool = False, lock_args: Any = None) -> None:
        """tqdm keeps its lock if drawing is interrupted, and Debian's then hangs at exit."""
        with self.get_lock():  # type: ignore[no-untyped-call]
            super().refresh(nolock=True)
