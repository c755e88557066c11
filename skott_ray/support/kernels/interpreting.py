"""A kernel as plain Python that gives the machine code's results, bit for bit.

Python and Numba agree on most arithmetic. Where they do not, the source is rewritten to do as Numba does. A kernel that
uses anything not known to agree is refused, and so is always compiled.
"""

import ast
import inspect
import math
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_SAME_BUILTINS = {"abs", "bool", "enumerate", "float", "int", "len", "max", "min", "range", "zip"}
_SAME_METHODS = {"all", "any", "copy", "fill", "max", "min", "ravel", "reshape", "view"}
_SAME_FUNCTIONS = {
    math: {"ceil", "erf", "erfc", "exp", "expm1", "floor", "isfinite", "isinf", "isnan", "log", "log1p", "tanh"},
    np: {
        *("arange", "empty", "empty_like", "full", "full_like", "ones", "ones_like", "zeros", "zeros_like"),
        *("abs", "ceil", "floor", "isfinite", "isinf", "isnan", "maximum", "minimum", "searchsorted", "sqrt", "where"),
        *("float64", "int32", "int64", "uint64"),
    },
}
_LARGEST_MULTIPLIED_POWER = 0x10000


class NotInterpretable(Exception):
    """Python might give another result than the machine code."""


class Interpreted(NamedTuple):
    function: Callable
    size: int  # nodes of syntax, with those of all that it calls


def _divide(dividend: Any, divisor: Any) -> Any:
    try:
        return dividend / divisor
    except ZeroDivisionError:
        return np.float64(dividend) / divisor


def _power(base: Any, exponent: Any) -> Any:
    """Numba takes whole powers by squaring, which rounds otherwise than the C library does."""
    if isinstance(base, np.ndarray) or isinstance(exponent, np.ndarray):
        raise NotInterpretable("the power of an array")
    if isinstance(exponent, float) or abs(exponent) > _LARGEST_MULTIPLIED_POWER:
        return math.pow(base, exponent)
    result, bits = base**0, abs(int(exponent))
    while bits:
        if bits & 1:
            result = result * base
        base, bits = base * base, bits >> 1
    if exponent < 0 and not isinstance(result, float):
        raise NotInterpretable("a negative power of a whole number")
    return _divide(1.0, result) if exponent < 0 else result


def _root(value: float) -> float:
    return math.sqrt(value) if value >= 0.0 else math.nan


def _total(values: np.ndarray) -> Any:
    """From first to last, where NumPy adds in pairs."""
    if values.dtype != float:
        return values.sum()
    return np.add.accumulate(values.ravel("K"))[-1] + 0.0 if values.size else 0.0


def _invert(value: Any) -> Any:
    return not value if isinstance(value, bool) else ~value


_HELPERS = {f"_as_numba{helper.__name__}": helper for helper in (_divide, _power, _root, _total, _invert)}


def _call(helper: Callable, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(f"_as_numba{helper.__name__}", ast.Load()), list(arguments), [])


class _Rewriter(ast.NodeTransformer):
    def __init__(self, names: dict[str, Any], interpreted_of: Callable[[Any], Interpreted | None]) -> None:
        self.names, self.interpreted_of = names, interpreted_of
        self.callees: dict[str, Interpreted] = {}

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        match node:
            case ast.BinOp(op=ast.MatMult()) | ast.BinOp(op=ast.Pow(), right=ast.Constant(float())):
                raise NotInterpretable(ast.unparse(node))  # LLVM turns some such powers into roots and products
            case ast.BinOp(op=ast.Pow()):
                return _call(_power, node.left, node.right)
            case ast.BinOp(op=ast.Div()):
                return _call(_divide, node.left, node.right)
            case ast.BinOp(op=ast.Add(), left=ast.Compare()):  # NumPy's truths add up to a truth, not a count
                node.left = ast.BinOp(node.left, ast.Mult(), ast.Constant(1))
        return node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        if isinstance(node.op, ast.Pow | ast.MatMult):
            raise NotInterpretable(ast.unparse(node))
        return self.generic_visit(node)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        return _call(_invert, node.operand) if isinstance(node.op, ast.Invert) else node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        match node.func:
            case ast.Name(name) if name in self.names:
                return self._call_of(self.names[name], node)
            case ast.Name(name) if name in _SAME_BUILTINS:
                return node
            case ast.Attribute(ast.Name(name), member) if inspect.ismodule(module := self.names.get(name)):
                if member in _SAME_FUNCTIONS.get(module, ()):
                    return node
                return self._call_of(getattr(module, member), node)
            case ast.Attribute(values, "sum") if not node.args and not node.keywords:
                return _call(_total, values)
            case ast.Attribute(_, method) if method in _SAME_METHODS:
                return node
        raise NotInterpretable(ast.unparse(node.func))

    def _call_of(self, called: Any, node: ast.Call) -> ast.expr:
        if called is math.sqrt:
            return _call(_root, *node.args)
        if isinstance(called, type) and issubclass(called, tuple):
            return node
        if not (callee := self.interpreted_of(called)):
            raise NotInterpretable(ast.unparse(node.func))
        name = "_plain_" + ast.unparse(node.func).replace(".", "_")
        self.callees[name] = callee
        return ast.Call(ast.Name(name, ast.Load()), node.args, node.keywords)


def interpret(function: Callable, interpreted_of: Callable[[Any], Interpreted | None]) -> Interpreted:
    """`interpreted_of` gives the same for a kernel that this one calls. Run the result with NumPy's warnings off."""
    try:
        lines, first_line = inspect.getsourcelines(function)
        tree: Any = ast.increment_lineno(ast.parse(textwrap.dedent("".join(lines))), first_line - 1)
    except (OSError, SyntaxError) as error:
        raise NotInterpretable("no source") from error
    definition = tree.body[0]
    if function.__closure__ or getattr(definition, "name", None) != function.__name__:
        raise NotInterpretable("not the function's own source")
    rewriter = _Rewriter(function.__globals__, interpreted_of)
    definition.body, definition.decorator_list = [rewriter.visit(statement) for statement in definition.body], []
    names = function.__globals__ | _HELPERS | {name: callee.function for name, callee in rewriter.callees.items()}
    exec(compile(ast.fix_missing_locations(tree), function.__code__.co_filename, "exec"), names)
    size = sum(1 for _ in ast.walk(tree)) + sum(callee.size for callee in rewriter.callees.values())
    return Interpreted(names[function.__name__], size)
