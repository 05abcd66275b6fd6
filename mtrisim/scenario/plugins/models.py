"""A task's `model`, made with its arguments and listed once for all tasks and points."""

import inspect
import re
from collections.abc import Collection, Mapping
from typing import Any

from mtrisim.errors import InputError
from mtrisim.model import Table, TaskModel
from mtrisim.scenario.plugins.choices import named
from mtrisim.scenario.plugins.options import bind
from mtrisim.scenario.schema.values import Scope, is_number, shown
from mtrisim.scenario.text.places import Fault
from mtrisim.tasks.answers import raised
from mtrisim.tasks.identity import digest_of
from mtrisim.tasks.listing import table_of

TASK_KEYS = ("name", "weight", "link", "route")
"""Beside `model`, these are the task's. Every other key is an argument of the constructor."""

_ADVICE = {
    "error": "its method `error` gives the error",
    "channels": "its method `actions` says what is used",
    "initial_age": "its method `start` gives the first state",
}


def is_model(value: Any) -> bool:
    """Whether it is a subclass of TaskModel, or an instance of one."""
    return issubclass(value if inspect.isclass(value) else type(value), TaskModel)


def read_model(scope: Scope, entry: dict[Any, Any], built_in_keys: Collection[str]) -> Table:
    """The table of the task `entry`. Equal tables are one object."""
    try:
        if isinstance(target := entry["model"], dict):
            raise InputError(
                f"must be file.py:Name, with the arguments beside it, not {shown(target)}"
            )
        name, target, _ = named(target, "task model", {}, scope)
        # Runs have the table, so the model itself need not travel to workers.
        scope.plug_ins.pop(id(target), None)
        if not is_model(target):
            what = name if callable(target) else shown(entry["model"])
            raise InputError(f"{what} is not a subclass of mtrisim.TaskModel")
    except InputError as error:
        raise Fault.below(error, "model") from None
    arguments = _arguments(scope, entry, name, target, built_in_keys)

    def listed() -> tuple[Table, Any]:
        table = table_of(_made(target, arguments) if inspect.isclass(target) else target)
        # Holding the objects keeps their ids in use.
        return scope.once(("table", table.states, digest_of(table)), lambda: table), (
            target,
            arguments,
        )

    try:
        return scope.once(("model", id(target), _key(sorted(arguments.items()))), listed)[0]
    except InputError as error:
        raise Fault.below(error, "model") from None


def _arguments(
    scope: Scope, entry: dict[Any, Any], name: str, target: Any, built_in_keys: Collection[str]
) -> dict[str, Any]:
    given = {key: value for key, value in entry.items() if key not in ("model", *TASK_KEYS)}
    if not inspect.isclass(target):
        for key, value in given.items():
            problem = f"{name} is made already, and cannot take {shown(value)}; name its class"
            raise Fault(problem, key)
        return {}
    try:
        signature = scope.once(("signature", target), lambda: inspect.signature(target))
    except ValueError:
        raise Fault(f"the constructor of {name} must take `self` first", "model") from None
    parameters: Mapping[str, inspect.Parameter] = signature.parameters
    for key in (key for key in ("model", *TASK_KEYS) if key in parameters):
        if key in entry or parameters[key].default is inspect.Parameter.empty:
            problem = f"this key is the task's own, and never reaches the parameter {key!r} of"
            raise Fault(f"{problem} {name}; give that parameter another name", key)
    if not any(each.kind == each.VAR_KEYWORD for each in parameters.values()):
        for key in (key for key in given if key in built_in_keys and key not in parameters):
            advice = _ADVICE.get(key, "write that into its states and its method `step`")
            raise Fault(
                f"{name} has no such argument, for the value {shown(given[key])}. "
                f"The key is a built-in task's; in a model, {advice}",
                key,
            )
    arguments = bind(target, given, scope)
    for key, value in arguments.items():
        if key in parameters and _is_sum(value, parameters[key]):
            try:
                arguments[key] = scope.number(value)
            except InputError as error:
                raise Fault.below(error, key) from None
    return arguments


def _is_sum(value: Any, parameter: inspect.Parameter) -> bool:
    """Whether it is text such as 1/3, more than a word, for a parameter that takes numbers."""
    is_numeric = is_number(parameter.default) or parameter.annotation in (int, float)
    return is_numeric and isinstance(value, str) and not re.fullmatch(r"\w*", value)


def _made(kind: type[Any], arguments: dict[str, Any]) -> TaskModel:
    try:
        return kind(**arguments)
    except (Exception, SystemExit) as error:
        written = ", ".join(f"{key}={shown(value)}" for key, value in arguments.items())
        raise raised(f"{kind.__name__}({written})", error) from error


def _key(value: Any) -> object:
    """Plain data by its content, and any other object by its id."""
    if isinstance(value, dict):
        return dict, _key(list(value.items()))
    if isinstance(value, list | tuple):
        return tuple(map(_key, value))
    return (type(value), value) if isinstance(value, str | int | float) else id(value)
