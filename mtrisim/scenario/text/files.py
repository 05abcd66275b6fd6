"""Scenario files: YAML or Python, each perhaps extending another."""

import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mtrisim.errors import InputError, brief
from mtrisim.scenario import limits
from mtrisim.scenario.plugins.user_code import load_module
from mtrisim.scenario.schema.sweep import SWEEPABLE_KEYS
from mtrisim.scenario.schema.values import as_path
from mtrisim.scenario.text import yaml_text
from mtrisim.scenario.text.places import PlacedDict, locate, placed, words_in
from mtrisim.scenario.text.script_lines import Lines
from mtrisim.tables import read_text


def read(path: Path, children: tuple[Path, ...] = ()) -> PlacedDict:
    """The keys of a scenario file, with `extends` worked in."""
    if path.suffix.lower() == ".py":
        data = _from_script(path)
    else:
        text = read_text(path, limit=limits.FILE_BYTES)
        data = yaml_text.parse(text, str(path), path.absolute().parent)
    if not isinstance(data, PlacedDict):
        found = "nothing" if data is None else brief(data)
        raise InputError(f"{path}: a scenario has keys such as slots and sources, not {found}")
    return extended(data, str(path), (*children, path.resolve()))


def extended(data: PlacedDict, origin: str, children: tuple[Path, ...] = ()) -> PlacedDict:
    """`data` on top of the file that it extends. `params` merge; any other key is replaced."""
    if "extends" not in data:
        return data
    try:
        path = as_path(data["extends"])
        if path.resolve() in children:
            raise InputError(f"{brief(data['extends'])} closes a circle of files")
        if len(children) > limits.EXTENDS:
            raise InputError(f"more than the limit of {limits.EXTENDS} files extend each other")
        base = read(path, children)
    except InputError as error:
        raise InputError(f"{locate(data, ('extends',), origin)}: {error}") from None
    result = base.merged(data)
    del result["extends"]
    params, sweep, inherited = data.part("params"), base.part("sweep"), base.part("params")
    if params and inherited:
        result["params"] = inherited.merged(params)
    result.spare = (result.spare | words_in([base[key] for key in data if key in base])).difference(
        params
    )
    if "cases" in base:
        result.by_hand = frozenset() if "cases" in data else base.by_hand.union(data, params)
    if "sweep" not in data and sweep:
        keys = [key for key in SWEEPABLE_KEYS if key in data and key not in words_in(data[key])]
        result["sweep"] = sweep.without([*params, *keys])
        # The base's expressions may still need the value of a key that leaves its sweep.
        for key in sweep.keys() & keys & words_in(result):
            result.put("params", result.part("params").merged(PlacedDict()), origin)
            result["params"].put(key, params.get(key, data[key]), data.places[key])
    return result


def _from_script(path: Path) -> Any:
    try:
        scenario = getattr(load_module(path), "scenario", None)
    except InputError as error:
        frames = traceback.extract_tb(error.__traceback__)
        if not (
            lines := [frame.lineno for frame in frames if frame.filename == str(path.absolute())]
        ):
            raise
        raise InputError(f"{path}, line {lines[-1]}: {error}") from None
    if not isinstance(scenario, Mapping):
        raise InputError(f"{path}: the script must set `scenario` to a dict or a Scenario")
    data = placed(scenario, str(path), path.absolute().parent)
    whole = getattr(scenario, "_data", data)
    data.spare, data.all_cases = whole.spare, whole.all_cases
    return Lines(path.read_bytes(), str(path)).mark(data, "scenario")
