"""An option, declared once. Its flag, its key in a file, its help and its check come from that."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from sdcam.common import values
from sdcam.errors import InputError

Settings = TypeVar("Settings")

_LONGEST_QUOTE = 60


@dataclasses.dataclass(frozen=True)
class Option:
    usage: str
    """As in a manual: "-o --output DIR", "--align [HOW]", "FILE..." or the switch "--force"."""
    read: Callable[[Any], object] | Sequence[str]
    """A reader such as those of `values`, or the words to choose from."""
    help: str
    default: str | None = None
    """As a user would write it."""
    unset: str | None = None
    """A word for None, such as "auto". It is the default, and lets a flag undo a file."""
    key: str = ""
    """Its name in a file and among the arguments, if that is not its field's or its flag's."""
    required: bool = False
    repeat: bool = False
    """Each use of the flag adds to a list."""
    bare: str | None = None
    """What the flag means without its [VALUE]."""
    exclusive: str | None = None
    """Flags of one group that have the same name here cannot be given together."""
    secret: bool = False

    def __post_init__(self) -> None:
        name = self.flags[-1] if self.flags else self.usage.lower()
        object.__setattr__(self, "key", self.key or name.strip("-[].").replace("-", "_"))

    @property
    def flags(self) -> list[str]:
        return [word for word in self.usage.split() if word.startswith("-")]

    @property
    def meaning(self) -> str:
        return self.help if callable(self.read) else f"{self.help}: {', '.join(self.read)}"

    @property
    def default_value(self) -> Any:
        if self.default is None:
            return False if self.read is values.switch else None
        return self.value(self.default)

    def value(self, given: object, label: str = "") -> Any:
        """Reads a flag's text or a file's value. Raises InputError, which starts with the label."""
        if self.unset and values.word(given) == self.unset:
            return None
        try:
            return self.read(given) if callable(self.read) else values.choice(self.read, given)
        except InputError as error:
            reason = str(error)
            if self.unset and values.nearest(values.word(given), [self.unset], cutoff=0.7):
                reason = f"did you mean {self.unset}?"
            quote = "…" if self.secret or len(repr(given)) > _LONGEST_QUOTE else repr(given)
            name = label or (self.flags or [self.usage])[-1]
            raise type(error)(f"{name} {quote}: {reason}") from error


def option(*arguments: Any, **keywords: Any) -> Any:
    """A dataclass's field that is an Option, with the same arguments."""
    declared = Option(*arguments, **keywords)
    default = dataclasses.MISSING if declared.required else declared.default_value
    return dataclasses.field(
        default=default, repr=not declared.secret, metadata={"option": declared, **keywords}
    )


def options_of(settings: Any) -> tuple[Option, ...]:
    """Those that a dataclass declares."""
    return tuple(_by_field(settings).values())


def _by_field(settings: Any) -> dict[str, Option]:
    return {
        field.name: dataclasses.replace(declared, key=field.metadata.get("key", field.name))
        for field in dataclasses.fields(settings)
        if (declared := field.metadata.get("option"))
    }


def build(settings: type[Settings], given: Mapping[str, Any], **others: Any) -> Settings:
    """Takes the dataclass's own options from values that have been read, by their keys."""
    own = {name: given[o.key] for name, o in _by_field(settings).items() if o.key in given}
    return settings(**own | others)


def check(settings: object) -> None:
    """Holds the values that a program gave to the rules of their flags."""
    for name, declared in _by_field(settings).items():
        if (value := getattr(settings, name)) is not None:
            declared.value(value, f"{declared.key} =")


def convert(settings: object, **readers: Callable[[Any], object] | Sequence[str]) -> None:
    """Passes the named fields of a dataclass, unless None, through readers such as a flag has."""
    for name, read in readers.items():
        if (given := getattr(settings, name)) is not None:
            object.__setattr__(settings, name, Option(name, read, "").value(given, f"`{name}` ="))


def from_keywords(settings: type[Settings], given: Mapping[str, Any]) -> Settings:
    """Takes a Python caller's arguments for a dataclass's options, by the rules of their flags."""
    declared = _by_field(settings)
    if unknown := given.keys() - declared.keys():
        raise InputError(f"there is no option {min(unknown)!r}; choose from {', '.join(declared)}")
    known = {name: value for name, value in given.items() if value is not None}
    return settings(**{name: declared[name].value(known[name], f"`{name}` =") for name in known})
