"""The options that settle what a table file leaves open."""

from dataclasses import dataclass

from mtrisim.errors import InputError

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class TableFormat:
    """How to read a table. What is None is detected.

    `sheet` picks from a workbook, and `variable` from a .mat or .npz file.
    """

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    variable: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"`decimal` must be '.' or ',', not {self.decimal!r}")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(
                f"`separator` must be one character, tab or space, not {self.separator!r}"
            )

    @property
    def delimiter(self) -> str | None:
        """The separator as a character; a space stands for any run of white space."""
        return _SEPARATORS.get(str(self.separator).lower(), self.separator)
