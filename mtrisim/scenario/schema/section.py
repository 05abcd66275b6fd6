"""The base of every mapping in the schema, and its errors in our own words."""

import contextlib
import functools
from typing import Annotated, Any, Self, cast

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, ValidationError, model_validator

from mtrisim.errors import InputError, suggest
from mtrisim.scenario.schema.expressions import names_in
from mtrisim.scenario.schema.values import Check, Name, Scope, as_name, is_number, shown
from mtrisim.scenario.text.places import Fault
from mtrisim.tables import TableFormat
from mtrisim.tables.table import Either

HOMES = {
    **dict.fromkeys(("loss", "delay", "pool", "seen"), "link"),
    **dict.fromkeys(("every", "offset"), "arrival"),
    **dict.fromkeys(("harvest", "store"), "energy"),
}
"""Keys that are often written one level too high, and the key that each goes under."""


def key(description: str, default: Any = ...) -> Any:
    """A key of a section, which is required unless it has a default."""
    return Field(default, description=description)


@functools.cache
def _known(section: "type[Section]") -> list[str]:
    return section.vocabulary()


class Section(BaseModel):
    """A mapping with a fixed set of keys."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True, defer_build=True)

    @classmethod
    def vocabulary(cls) -> list[str]:
        """The keys, as a file spells them."""
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _has_known_keys(cls, data: Any) -> Any:
        known = _known(cls)
        if not isinstance(data, dict):
            raise InputError(f"must be a mapping with keys like {known[0]!r}, not {shown(data)}")
        for name, value in data.items():
            if name not in known:
                if value is None and str(name).isdigit():
                    raise Fault("a stray number; the decimal mark is a point, not a comma", name)
                home = HOMES.get(name)
                hint = f"It goes under `{home}`." if home in known else suggest(name, known)
                raise Fault(f"unknown key, with the value {shown(value)}. {hint}", name)
        return data

    @classmethod
    def read(cls, data: Any, scope: Scope, *keys: str | int) -> Self:
        """Check `data`, which stands at `keys`, and raise a Fault for the first thing wrong."""
        try:
            return cls.model_validate(data, context=scope)
        except ValidationError as error:
            first = error.errors()[0]
        if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
            raise Fault.below(cause, *keys, *first["loc"])
        message = {
            "missing": "this key is required",
            "list_type": f"must be a list, not {shown(first['input'])}",
            "dict_type": f"must be a mapping, not {shown(first['input'])}",
            "bool_type": f"must be true or false, not {shown(first['input'])}",
            "too_short": "must not be empty",
        }.get(
            first["type"],
            f"{first['msg'].replace('Input should', 'must')}, not {shown(first['input'])}",
        )
        raise Fault(message, *keys, *first["loc"])


def _as_column(scope: Scope, value: Any) -> str | int:
    if isinstance(value, int) and not isinstance(value, bool):
        return int(value)
    return cast(str, _either(scope, as_name(value)))


def _either(scope: Scope, value: Any) -> Any:
    """Arithmetic on parameters may as well be a word of the table, which then goes first."""
    with contextlib.suppress(InputError):
        names = names_in(value) if isinstance(value, str) else frozenset()
        if names and all(is_number(scope.params.get(name)) for name in names):
            word = Either(value)
            word.otherwise = scope.number(value)
            return word
    return value


def _as_mark(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"must be a character in quotes, not {shown(value)}")
    return str(value)


Column = Annotated[str | int, Check(_as_column)]
Where = dict[Column, Annotated[Any, Check(_either)]]
Mark = Annotated[str, PlainValidator(_as_mark)]


class TableSection(Section):
    """The keys that settle how a table file is read."""

    encoding: Name | None = key("Of text that is neither UTF-8 nor UTF-16", None)
    separator: Mark | None = key("Between the cells of a row", None)
    decimal: Mark | None = key("The decimal mark", None)
    sheet: Name | None = key("Of a workbook", None)
    variable: Name | None = key("Of a .mat or .npz file", None)

    @classmethod
    def vocabulary(cls) -> list[str]:
        return sorted(super().vocabulary(), key=lambda key: key in TableSection.model_fields)

    @property
    def layout(self) -> TableFormat:
        """These keys as the table reader takes them."""
        return TableFormat(**{key: getattr(self, key) for key in TableSection.model_fields})
