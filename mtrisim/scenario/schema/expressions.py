"""Arithmetic in scenario files. It is parsed and interpreted here, and never run as code."""

import ast
import functools
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mtrisim.arrays import Floats
from mtrisim.errors import InputError, brief, suggest

MOST_CHARACTERS = 2000
DEEPEST = 200
_PERCENT = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)\s*%(?=\s*(?:$|[),*/]))")

CONSTANTS = {"pi": np.pi, "e": np.e}
FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.abs, "ceil": np.ceil, "cos": np.cos, "exp": np.exp, "floor": np.floor,
    "log": np.log, "log2": np.log2, "log10": np.log10, "max": np.maximum, "min": np.minimum,
    "round": np.rint, "sign": np.sign, "sin": np.sin, "sqrt": np.sqrt, "tan": np.tan,
    "tanh": np.tanh,
}  # fmt: skip
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide, ast.Mod: np.mod, ast.Pow: np.power,
    ast.USub: np.negative, ast.UAdd: np.positive,
}  # fmt: skip
_TESTS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
    ast.Eq: np.equal, ast.NotEq: np.not_equal,
    ast.And: np.logical_and, ast.Or: np.logical_or, ast.Not: np.logical_not,
}  # fmt: skip

Values = Mapping[str, float | Floats]
Formula = Callable[[Values], Any]


def evaluate(text: str, values: Values) -> Floats:
    """The value of `text` in floating point, which may be infinite or nan."""
    with np.errstate(all="ignore"):
        return np.asarray(_prepared(text)(values), np.float64)


@functools.lru_cache(maxsize=4096)
def names_in(text: str) -> frozenset[str]:
    """The variables that `text` reads."""
    tree = _parse(text)
    called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return frozenset(n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in called)


@functools.lru_cache(maxsize=4096)
def _parse(text: str) -> ast.expr:
    if len(text) > MOST_CHARACTERS:
        raise InputError(
            f"{brief(text)} has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}"
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            code = _PERCENT.sub(r"\1e-2", text.replace("^", "**"))
            tree = ast.parse(" ".join(code.split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"{brief(text)} is neither a number nor arithmetic") from None
    level: list[ast.AST] = [tree]
    for _ in range(DEEPEST):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
        if not level:
            return tree
    raise InputError(f"{brief(text)} nests deeper than the limit of {DEEPEST} levels")


@functools.lru_cache(maxsize=4096)
def _prepared(text: str) -> Formula:
    return _formula(_parse(text), text)


def _formula(node: ast.expr, text: str) -> Formula:
    match node:
        case ast.Constant(int() | float() as number) if not isinstance(number, bool):
            constant = np.float64(str(number))
            return lambda values: constant
        case ast.Name(name):
            return functools.partial(_variable, name, text)
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _applied(_OPERATORS[type(op)], [_formula(operand, text)])
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _applied(_OPERATORS[type(op)], [_formula(left, text), _formula(right, text)])
        case ast.UnaryOp(ast.Not() as op, operand):
            return _test(op, [_formula(operand, text)])
        case ast.BoolOp(op, operands):
            return _test(op, [_formula(each, text) for each in operands])
        case ast.Compare(left, ops, others) if all(type(op) in _TESTS for op in ops):
            sides = [_formula(each, text) for each in (left, *others)]
            tests = [_test(op, sides[place : place + 2]) for place, op in enumerate(ops)]
            return _test(ast.And(), tests) if len(tests) > 1 else tests[0]
        case ast.IfExp(test, yes, no) | ast.Call(ast.Name("where"), [test, yes, no], []):
            parts = [_formula(each, text) for each in (test, yes, no)]
            return lambda values: np.where(*(part(values) for part in parts))
        case ast.Call(ast.Name(name), arguments, []) if name != "where":
            parts = [_formula(each, text) for each in arguments]
            return _applied(_function(name, len(parts), text), parts)
        case ast.Tuple():
            raise InputError(f"{brief(text)} has a comma; the decimal mark is a point")
    raise InputError(
        f"{brief(text)} is not plain arithmetic: it may hold numbers, parameters, "
        "+ - * / // % **, comparisons with and, or and not, `A if TEST else B`, "
        f"where(TEST, A, B) and the functions {', '.join(FUNCTIONS)}"
    )


def _test(op: ast.AST, parts: list[Formula]) -> Formula:
    """1 or 0 as a float, since numpy's truth values do not add up."""
    holds = _applied(_TESTS[type(op)], parts)
    return lambda values: np.float64(holds(values))


def _variable(name: str, text: str, values: Values) -> Any:
    if name in values:
        return np.float64(values[name])
    if name in CONSTANTS:
        return CONSTANTS[name]
    hint = suggest(name, values) if values else "No parameters are defined."
    raise InputError(f"{brief(text)} uses the unknown name {name!r}. {hint}")


def _applied(function: Callable[..., Any], parts: list[Formula]) -> Formula:
    if len(parts) == 1:
        return lambda values: function(parts[0](values))
    if len(parts) == 2:
        return lambda values: function(parts[0](values), parts[1](values))
    return lambda values: functools.reduce(function, (part(values) for part in parts))


def _function(name: str, arguments: int, text: str) -> np.ufunc:
    if name not in FUNCTIONS:
        raise InputError(
            f"{brief(text)} calls the unknown function {name!r}. {suggest(name, FUNCTIONS)}"
        )
    function = FUNCTIONS[name]
    if arguments == 1 if function.nin == 1 else arguments >= 2:
        return function
    wanted = "one argument" if function.nin == 1 else "two or more arguments"
    raise InputError(f"in {brief(text)}, {name} takes {wanted}")
