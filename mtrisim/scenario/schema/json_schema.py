"""A JSON Schema for editors, from the models that check a scenario.

It knows the keys and the kinds of value. What depends on parameters or files is left to `check`.
"""

import dataclasses
import inspect
import types
import typing
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import TypeAdapter

from mtrisim.policies import BUILT_IN
from mtrisim.scenario.plugins import choices, models
from mtrisim.scenario.schema import curves, keys, links, signals
from mtrisim.scenario.schema.section import Section
from mtrisim.scenario.schema.sweep import Span
from mtrisim.scenario.schema.values import Check, Probability

Json = dict[str, Any]
TEXT: Json = {"type": "string"}
WORD: Json = {"type": "string", "pattern": r"^[A-Za-z_\u00aa-\uffff][\w\u00aa-\uffff]*$"}
"""The name of a parameter, which may stand for any value."""
NAME: Json = {"type": ["string", "number"]}
MAPPING: Json = {"type": "object"}
NOTHING: Json = {"type": "null"}
DRAW: Json = {"$ref": "#/definitions/draw"}


def json_schema() -> Json:
    """The schema, in draft 7, which editors support best."""
    writer = _Writer()
    top = writer.keys(keys.PointSection)
    # A file that extends another, or that sweeps a key, need not have it.
    del top["required"]
    axis = _any({"type": "array", "minItems": 1}, writer.of(Span))
    case = {"type": ["object", "null"], "properties": dict(top["properties"])}
    top["properties"] |= {
        "params": _any(MAPPING, NOTHING)
        | {"description": "Names for numbers, words or whole values"},
        "sweep": _any(_each(axis), NOTHING)
        | {"description": "The values of parameters; the grid of all is run"},
        "cases": _each(case) | {"description": "For each label, parameters and keys to override"},
        "extends": TEXT | {"description": "The file that this one starts from"},
        "$schema": TEXT | {"description": "Where an editor finds this schema"},
    }
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "mtrisim scenario"}
    return head | top | {"definitions": writer.definitions}


def _any(*options: Json) -> Json:
    return {"anyOf": list(options)}


def _each(value: Json) -> Json:
    return MAPPING | {"additionalProperties": value}


def _list(item: Json) -> Json:
    return {"type": "array", "items": item}


def _plug_in(key: str) -> Json:
    described = {key: TEXT | {"description": "file.py:Name, or an entry point"}}
    return MAPPING | {"required": [key], "properties": described}


class _Writer:
    def __init__(self) -> None:
        self.definitions: Json = {}
        ends = _list({"type": ["number", "string"]}) | {"minItems": 2, "maxItems": 2}
        kinds = {
            "uniform": ends
            | {"description": "Drawn from this range, once for each source or task"},
            "choice": {"type": "array", "minItems": 1, "description": "Drawn from these values"},
        }
        self.definitions["draw"] = MAPPING | {
            "properties": kinds,
            "additionalProperties": False,
            "minProperties": 1,
            "maxProperties": 1,
        }

    def keys(self, *sections: type[Section]) -> Json:
        """A mapping with the keys of these sections."""
        properties, required = {}, []
        for name, field in (pair for section in sections for pair in section.model_fields.items()):
            entry = self.of(Annotated[field.annotation, None, *field.metadata])
            if not issubclass(sections[0], keys.PointSection | keys.NetworkSection | Span):
                # Within a group, a value may differ from copy to copy.
                entry = _any(
                    entry, DRAW, *[_list(_any(entry, DRAW))] * (name not in keys.LIST_KEYS)
                )
            entry = _any(entry) if "$ref" in entry else dict(entry)
            if field.description:
                entry["description"] = field.description
            if type(field.default) in (int, float, str, bool):
                entry["default"] = field.default
            properties[field.alias or name] = entry
            required += [field.alias or name] * field.is_required()
        described = (
            {"description": inspect.cleandoc(sections[0].__doc__ or "")}
            if sections[0].__doc__
            else {}
        )
        return (
            MAPPING
            | described
            | {"properties": properties, "required": required, "additionalProperties": False}
        )

    def of(self, kind: Any) -> Json:
        """What a value of this annotation may be written as."""
        origin, parts = typing.get_origin(kind), typing.get_args(kind)
        if origin is Annotated:
            checks = [each for each in parts[1:] if isinstance(each, Check)]
            return self._checked(checks[0], parts[0]) if checks else self.of(parts[0])
        if origin in (typing.Union, types.UnionType):
            return _any(*map(self.of, parts))
        if origin is Literal:
            return _any({"enum": list(parts)}, WORD)
        if origin is list:
            return _any(_list(self.of(parts[0])), WORD)
        if inspect.isclass(kind) and issubclass(kind, Section):
            name = kind.__name__.strip("_").removesuffix("Section").lower()
            if name not in self.definitions:
                beside = [keys.GroupSection] * (kind is keys.SourceSection)
                self.definitions[name] = _any(self.keys(kind, *beside), WORD)
            return {"$ref": f"#/definitions/{name}"}
        plain = {
            type(None): NOTHING,
            bool: _any({"type": "boolean"}, WORD),
            Path: TEXT,
            dict: _any(MAPPING, WORD),
        }
        return plain.get(origin or kind, {} if kind is Any else NAME)

    def _checked(self, check: Check, kind: Any) -> Json:
        number = _any({"type": "number"}, TEXT, DRAW)
        if check.numbers:
            return _any(check.numbers, TEXT)
        # The readers that take several forms of value.
        forms: dict[Any, Any] = {
            curves.read_error: lambda: [number, _list(number), self.of(curves.CurveFile)],
            links.read_loss: lambda: [
                self.of(Probability),
                *map(self.of, links.KINDS),
                _plug_in("model"),
            ],
            links.read_delay: lambda: [number, _each(_any(number, _list(number)))],
            links.read_time: lambda: [number, _each(_any(number, _list(number)))],
            signals.read_signal: lambda: [
                *map(self.of, signals.KINDS.values()),
                _plug_in("recording"),
                TEXT,
            ],
            choices.read_policy: lambda: [{"enum": list(BUILT_IN)}, TEXT, self._policy()],
            choices.read_process: lambda: [TEXT, _plug_in("process")],
            choices.read_metric: lambda: [TEXT, _plug_in("metric")],
            keys.read_cost: lambda: [number],
            keys.read_arrival: lambda: [self.of(Probability), self.of(keys.PeriodSection)],
            keys.read_task: lambda: [self.of(keys.TaskSection), self._model()],
            keys.read_pools: lambda: [{"type": "integer", "minimum": 1}, TEXT, _each(number)],
        }
        return _any(*forms[check.read]()) if check.read in forms else NAME

    def _model(self) -> Json:
        """A task with a model, whose other keys are free."""
        whole = self.keys(keys.ModelSection)
        own = {name: whole["properties"][name] for name in models.TASK_KEYS}
        own["model"] = TEXT | {"description": whole["properties"]["model"]["description"]}
        return whole | {"properties": own, "additionalProperties": True}

    def _policy(self) -> Json:
        """A policy with options, which are checked for the built-in ones."""
        common = {
            "policy": _any({"enum": list(BUILT_IN)}, TEXT)
            | {"description": "A name, or file.py:Name"},
            "label": NAME | {"description": "Its name in the results"},
        }
        rules = []
        for name, policy in BUILT_IN.items():
            hints = typing.get_type_hints(policy, include_extras=True)
            fields = dataclasses.fields(policy)  # type: ignore[arg-type]
            options = {
                f.name: _any(TypeAdapter(hints[f.name]).json_schema(), TEXT) | dict(f.metadata)
                for f in fields
            }
            own = {
                "properties": dict.fromkeys(common, True) | options,
                "additionalProperties": False,
            }
            rules.append({"if": {"properties": {"policy": {"const": name}}}, "then": own})
        return MAPPING | {"required": ["policy"], "properties": common, "allOf": rules}
