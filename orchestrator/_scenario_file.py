"""Scenario files, and the overrides that are laid over them."""

import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import msgspec
import tomli_w

from node._validation import SettingError
from orchestrator._errors import InputError
from orchestrator._scenario import Scenario, scenario_from
from orchestrator._user_text import UNDECODED, plain_punctuation, read_text, without_invisibles


def _ignore(_text: str) -> None:
    pass


def load_scenario(
    path: Path | None,
    overrides: Iterable[tuple[str, object]] = (),
    *,
    positions: Path | None = None,
    inform: Callable[[str], None] = _ignore,
    warn: Callable[[str], None] = _ignore,
    **flags: object,
) -> Scenario:
    """The defaults, then the file, then the dotted keys of `overrides`, then the `flags` given.

    The sensors of the file `positions` become `deployment.sensors`. `inform` is told what was
    inferred from that file, and `warn` what was skipped or looks wrong.
    """
    table = _parse(path) if path else {}
    options = table.get("positions")
    if path and isinstance(options, dict) and isinstance(options.get("file"), str):
        options["file"] = str(path.parent / options["file"])
    for key, value in [*overrides, *(flag for flag in flags.items() if flag[1] is not None)]:
        *parents, name = map(_normal_key, key.split("."))
        change = {name: _plain(value, key)}
        for parent in reversed(parents):
            change = {parent: change}
        _merge(table, change)
    options = table.pop("positions", {})
    try:
        if positions or options != {}:
            from orchestrator._positions import settings_from_positions

            found = settings_from_positions(
                table, options, path=positions, inform=inform, warn=warn
            )
            _merge(table, found)
        return scenario_from(table)
    except SettingError as error:
        raise InputError(str(error)) from None


def parse_override(text: str) -> tuple[str, object]:
    """Reads KEY=VALUE, where the value is TOML or a bare word."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text!r} is not allowed: expected KEY=VALUE, like peco.alpha=0.8")
    try:
        [parsed] = _toml(f"value = {value}").values()
    except (ValueError, RecursionError):
        # The setting's own check knows best what should have stood there.
        return key, value
    return key, parsed


def dump_scenario(scenario: Scenario) -> str:
    return tomli_w.dumps(msgspec.to_builtins(scenario))


def _toml(text: str) -> dict[str, object]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(plain_punctuation(text))


def _parse(path: Path) -> dict[str, object]:
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty; for the paper's settings, name no scenario")
    try:
        return _plain_table(_toml(text), "")
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        shown = f": {line[:80]!r}" if line else ""
        raise InputError(f"{path} is not valid TOML: {error}{shown}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a scenario") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _normal_key(written: str) -> str:
    return without_invisibles(written).strip().lower()


def _plain_table(table: Mapping[str, object], path: str) -> dict[str, object]:
    plain: dict[str, object] = {}
    for written, value in table.items():
        name = _normal_key(str(written))
        key = f"{path}.{name}" if path else name
        if name in plain:
            raise InputError(f"{key} is given twice")
        plain[name] = _plain(value, key)
    return plain


def _plain(value: object, key: str) -> object:
    """A copy with lower-case keys, and with Python's types in place of numpy's."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return _plain_table(value, key)
    if isinstance(value, list | tuple):
        return [_plain(item, f"{key}[{i}]") for i, item in enumerate(value)]
    if isinstance(value, str) and UNDECODED.search(value):
        shown = UNDECODED.sub("?", value)
        raise InputError(f"{key} = {shown!r} is not UTF-8 text; save it as UTF-8")
    return value


def _merge(table: dict[str, object], change: Mapping[str, object]) -> None:
    for name, value in change.items():
        present = table.get(name)
        if isinstance(present, dict) and isinstance(value, dict):
            _merge(present, value)
        else:
            table[name] = value
