"""What one cell holds."""

import re
import unicodedata

TRUE = {"true", "yes", "y", "t"}
FALSE = {"false", "no", "n", "f"}
_SPOILT = re.compile(r"[-+]?(nan|inf|infinity|∞)|n/a|na|<na>|null|none|#[a-z/0]+[!?]?")
_MISSING = re.compile(r"[-+]?nan|#?n/?a|<na>|nat|null|none|nil|missing|[-\u2013\u2014?]*")
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d+)*\.?|[.,]\d+)(e[-+]?\d+)?")
_HEXADECIMAL = re.compile(r"0x[0-9a-f]{1,32}")
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([ '\u2019]\d{3})+([.,]\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}


def tidy(cell: str) -> str:
    """A cell in lower case, with plain decimal digits and signs, and no comment behind it."""
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").lower()
    cell = cell.partition(" #")[0].strip()
    if _HEXADECIMAL.fullmatch(cell):
        return str(int(cell, 16))
    return re.sub(r"[ '\u2019]", "", cell) if _SPACED_THOUSANDS.fullmatch(cell) else cell


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a truth value or the mark of a failed number."""
    cell = tidy(cell)
    is_truth = cell in ("true", "false", "yes", "no")
    return is_truth or bool(_NUMBER.fullmatch(cell) or _SPOILT.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that there is no value."""
    return bool(_MISSING.fullmatch(tidy(cell)))


def meaning(cell: str) -> float | None:
    """The cell's number, if it is one; of two readings, the smaller."""
    return min(readings(cell).values(), key=abs, default=None)


def label(cell: str) -> str:
    """A cell as a name, in which 5, 5.0 and 05 are one."""
    number = meaning(cell)
    is_whole = number is not None and number.is_integer() and abs(number) < 2**53
    return str(int(number or 0)) if is_whole else cell


def readings(cell: str) -> dict[str, float]:
    """The cell's number under each decimal mark that makes it one."""
    cell, found = tidy(cell), {}
    if _NUMBER.fullmatch(cell):
        for mark, other in (".,", ",."):
            if cell.count(mark) <= 1 and (other not in cell or _GROUPED[mark].fullmatch(cell)):
                found[mark] = float(cell.replace(other, "").replace(mark, "."))
    return found


def key(name: str) -> str:
    """A column's name without what people vary: case, spacing, punctuation and a unit."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\W_]", "", re.sub(r"(?<=\S)\s*[(\[].*[)\]]\s*$", "", name))
