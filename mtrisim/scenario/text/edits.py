"""A scenario's keys with some changed: by `set`, by a choice of policies, or by a case."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mtrisim.errors import InputError, suggest
from mtrisim.policies import BUILT_IN
from mtrisim.scenario.plugins.user_code import installed
from mtrisim.scenario.schema.keys import DEFAULT_POLICIES, STUDY_KEYS, PointSection
from mtrisim.scenario.schema.sweep import SWEEPABLE_KEYS, is_plain
from mtrisim.scenario.schema.values import shown
from mtrisim.scenario.text.places import Fault, PlacedDict, PlacedList, placed, words_in

_STEP = re.compile(r"\[(\d+)\]|([^.\[\]]+)")


def with_key(data: PlacedDict, key: str, value: Any, place: str) -> PlacedDict:
    """With a top-level key replaced."""
    changed = data.merged(PlacedDict())
    changed.spare |= words_in(data.get(key))
    changed.put(key, value, place)
    return changed


def with_entry(data: PlacedDict, key: str, name: str, value: Any, place: str) -> PlacedDict:
    """With one entry of `params` or `sweep` replaced."""
    changed, entries = data.merged(PlacedDict()), data.part(key).merged(PlacedDict())
    entries.put(name, value, place)
    changed.put(key, entries, data.places.get(key, place))
    return changed


def with_value(data: PlacedDict, name: str, value: Any, place: str, origin: str) -> PlacedDict:
    """With a parameter or a key set. One value takes it out of the sweep, and a list sweeps it."""
    params, sweep, cases = (data.part(key) for key in ("params", "sweep", "cases"))
    if name == "case" and cases:
        labels = [
            str(getattr(v, "written", v)) for v in (value if isinstance(value, list) else [value])
        ]
        cases = (data.all_cases or PlacedDict()).merged(cases)
        known = {str(label): label for label in cases}
        for label in (label for label in labels if label not in known):
            raise InputError(f"{place}: {origin} has no case {label!r}. {suggest(label, known)}")
        data = with_key(
            data, "cases", cases.without(cases.keys() - {known[each] for each in labels}), place
        )
        data.all_cases = cases
        return data
    is_axis = isinstance(value, list) or (isinstance(value, dict) and "from" in value)
    is_parameter = name in params or name in sweep
    keys = [key for key in PointSection.vocabulary() if key != "extends"]
    if is_axis and (is_parameter or name in SWEEPABLE_KEYS):
        return with_entry(data, "sweep", name, value, place)
    if not is_parameter and name not in keys:
        hint = suggest(name, [*params, *sweep, *keys])
        raise InputError(f"{place}: {origin} has no parameter or key {name!r}. {hint}")
    if is_parameter:
        data = with_entry(data, "params", name, value, place)
        data.put("sweep", sweep.without([name]), origin)
    if not is_parameter or (name in SWEEPABLE_KEYS and is_plain(data.get(name, 0))):
        return with_key(data, name, value, place)
    return data


def with_policies(data: PlacedDict, policies: Iterable[Any], place: str) -> PlacedDict:
    """With just these policies, also in each case that has its own."""
    wanted = [policies] if isinstance(policies, str) else list(policies)
    cases = (data.all_cases or PlacedDict()).merged(chosen_cases := data.part("cases"))
    owners = {
        k: case for k, case in cases.items() if isinstance(case, PlacedDict) and "policies" in case
    }
    lists = [
        data.get("policies", DEFAULT_POLICIES),
        *(case["policies"] for label, case in owners.items() if label in chosen_cases),
    ]
    anywhere = {label: entry for own in reversed(lists) for label, entry in _labelled(own).items()}
    data = with_key(data, "policies", _chosen(wanted, anywhere, place), place)
    for label, case in owners.items():
        chosen = _chosen(wanted, anywhere | _labelled(case["policies"]), place)
        cases[label] = with_key(case, "policies", chosen, place)
        data["cases"] = cases.without(cases.keys() - chosen_cases.keys())
        data.all_cases, data.spare = cases, data.spare | cases[label].spare
    return data


def _labelled(policies: Any) -> dict[str, tuple[Any, str | None]]:
    """Each entry and its place, by its label."""
    found = {}
    for number, entry in enumerate(policies if isinstance(policies, list) else []):
        name = entry.get("label", entry.get("policy")) if isinstance(entry, dict) else entry
        label = (
            name if isinstance(name, str | int) else getattr(name, "__name__", type(name).__name__)
        )
        found[str(label)] = entry, getattr(policies, "places", {}).get(number)
    return found


def _chosen(wanted: list[Any], labels: dict[str, tuple[Any, str | None]], place: str) -> PlacedList:
    chosen = PlacedList()
    for policy in wanted:
        entry, origin = placed(policy, place, Path.cwd()), None
        if isinstance(policy, str) and policy in labels:
            entry, origin = labels[policy]
        elif isinstance(policy, str) and ":" not in policy:
            known = [*labels, *BUILT_IN]
            if policy not in known and policy not in installed("mtrisim.policies"):
                raise InputError(f"{place}: {policy!r} is unknown. {suggest(policy, known)}")
        if not any(entry is other or entry == other for other in chosen):
            chosen.places[len(chosen)] = origin or place
            chosen.append(entry)
    return chosen


def in_case(data: PlacedDict, label: Any, words: frozenset[str]) -> PlacedDict:
    """With one case's overrides: parameters, whole keys, and paths like `sources[0].link`.

    A parameter needs no default if it is among the scenario's `words`.
    """
    case = data["cases"][label]
    if not isinstance(case, PlacedDict | None):
        raise Fault(f"must be a mapping of parameters and keys, not {shown(case)}", "cases", label)
    case, keys = case or PlacedDict(), PointSection.vocabulary()
    overrides = case.merged(case.part("params")).without(
        ["params"] * ("params" in case and bool(case.part("params")))
    )
    for name in case.keys() & case.part("params").keys():
        raise Fault("it stands under `params` too; set it in one place", "cases", label, name)
    # A whole key goes before its parts, which it would otherwise undo.
    for name, value in sorted(overrides.items(), key=lambda item: len(_STEP.findall(str(item[0])))):
        place, path = (
            overrides.places[name],
            [int(n) if n else k for n, k in _STEP.findall(str(name))],
        )
        is_parameter = name in data.part("params") or name in case.part("params")
        if name in data.part("sweep"):
            raise Fault("it is swept too; set it in one place", "cases", label, name)
        if not is_parameter and name in (*STUDY_KEYS, "name"):
            raise Fault("it holds for the whole study, not for a case", "cases", label, name)
        if not is_parameter and path[:1] and path[0] in keys:
            try:
                value = _with_part(data.get(path[0]), path[1:], value, place)
            except InputError as error:
                raise Fault.below(error, "cases", label, name) from None
            data = with_key(
                data,
                str(path[0]),
                value,
                place if len(path) == 1 else data.places.get(path[0], place),
            )
        elif is_parameter or name in words:
            data = with_entry(data, "params", name, value, place)
        else:
            hint = suggest(name, [*data.part("params"), *keys])
            message = f"no parameter or key has this name, for the value {shown(value)}. {hint}"
            raise Fault(message, "cases", label, name)
    return data


def _with_part(whole: Any, path: list[Any], value: Any, place: str) -> Any:
    if not path:
        return value
    step = int(path[0]) if isinstance(whole, list) and str(path[0]).isdecimal() else path[0]
    copy: Any
    if isinstance(step, int) and isinstance(whole, list) and step < len(whole):
        copy = PlacedList(whole)
        copy.places, part = dict(getattr(whole, "places", {})), whole[step]
    elif isinstance(step, str) and isinstance(whole, PlacedDict | None):
        copy = PlacedDict().merged(whole or PlacedDict())
        part = copy.get(step)
    else:
        raise InputError(f"{shown(whole)} has no part {step!r}")
    copy[step] = _with_part(part, path[1:], value, place)
    copy.places[step] = copy.places.get(step, place) if path[1:] else place
    return copy
