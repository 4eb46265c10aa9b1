"""Merges the file and the flags, naming whatever is wrong in either."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sdcam.common.values import nearest
from sdcam.config.settings import SECTIONS, Given
from sdcam.config.source_kinds import CAMERA, SourceName, kind_of
from sdcam.config.toml_file import is_undecoded, read_toml
from sdcam.errors import InputError


def load(file: Path | None, flags: Mapping[str, object]) -> Given:
    """`flags` maps each flag that was given, such as "--fps", to its text."""
    given: Given = {section: {} for section in SECTIONS}
    if file is not None:
        content = read_toml(file)
        try:
            _add_file(given, content, file.parent)
        except InputError as error:
            raise InputError(f"{file}: {error}") from error
    _add_flags(given, ["capture"], flags)
    source = given["capture"].get("source", CAMERA)
    _refuse_idle_flags(source, flags)
    if kind_of(source).section == "raw":
        # These two flags serve both kinds of source, and a dump may have a depth that no mode has.
        _add_flags(given, ["raw"], flags)
        flags = {flag: flags[flag] for flag in flags.keys() - {"--size", "--bit-depth"}}
    _add_flags(given, [section for section in SECTIONS if section != "raw"], flags)
    idle = sorted(flags.keys() & {option.flags[-1] for option in SECTIONS["trigger"]})
    if idle and "--trigger" not in idle and not given["trigger"].get("enabled"):
        raise InputError(f"{idle[0]} needs --trigger")
    return given


def describe(given: Given) -> str:
    """One line a value, in bytes and seconds."""
    secrets = {option.key for options in SECTIONS.values() for option in options if option.secret}
    return "\n".join(
        f"{section}.{key} = {'(hidden)' if key in secrets else value}"
        for section, values in given.items()
        for key, value in sorted(values.items())
    )


def _add_file(given: Given, content: dict[str, Any], folder: Path) -> None:
    for section, entries in content.items():
        if not isinstance(entries, dict):
            if section in SECTIONS:
                raise InputError(f"{section} is a section; write [{section}] with keys under it")
            raise InputError(f"{section} stands before any [section]; {_suggest_key(section, '')}")
        if section not in SECTIONS:
            raise InputError(
                f"unknown section [{section}]; did you mean [{nearest(section, SECTIONS) or ''}]?"
            )
        settings = {setting.key: setting for setting in SECTIONS[section]}
        for key, value in entries.items():
            if key not in settings:
                raise InputError(f"unknown key {key} in [{section}]; {_suggest_key(key, section)}")
            if is_undecoded(value):
                raise InputError(f"{section}.{key} is not UTF-8 text; save the file as UTF-8")
            found = settings[key].value(value, f"{section}.{key} =")
            given[section][key] = _from_folder(folder, key, found)


def _from_folder(folder: Path, key: str, value: object) -> object:
    """Paths are relative to the file. A tuning file that is not there is one of libcamera's."""
    if not isinstance(value, Path) or (key == "tuning_file" and not (folder / value).exists()):
        return value
    return folder / value


def _suggest_key(key: str, section: str) -> str:
    homes = {setting.key: home for home in reversed(SECTIONS) for setting in SECTIONS[home]}
    homes |= {setting.key: section for setting in SECTIONS.get(section, ())}
    own = [name for name, home in homes.items() if home == section]
    close = nearest(key, homes, 0.8) or nearest(key, own, 0.5) or nearest(key, homes, 0.6)
    if close is None and own:
        return f"its keys are {', '.join(setting.key for setting in SECTIONS[section])}"
    close = close or nearest(key, homes) or ""
    return f"did you mean {close}{'' if close in own else f' in [{homes[close]}]'}?"


def _add_flags(given: Given, sections: list[str], flags: Mapping[str, object]) -> None:
    for section in sections:
        for setting in SECTIONS[section]:
            if (flag := setting.flags[-1]) in flags:
                given[section][setting.key] = setting.value(flags[flag])


def _refuse_idle_flags(source: SourceName, flags: Mapping[str, object]) -> None:
    """A file may hold settings for every source, but a flag that does nothing is a mistake."""
    camera, raw = ({setting.flags[-1] for setting in SECTIONS[name]} for name in ("camera", "raw"))
    section = kind_of(source).section
    useful = {"camera": camera, "raw": raw, None: {"--size"}}[section] | {"--buffers"}
    for flag in sorted(flags.keys() & (camera | raw) - useful):
        owner = "the camera" if flag in camera and section != "camera" else "files"
        raise InputError(f"{flag} is for {owner}, not for the source {source}; leave it out")
