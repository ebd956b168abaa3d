"""The fixed grammar of terms and conditions. No user text is ever run as Python.

    condition  = both {"or" both}             sum     = product {("+" | "-") product}
    both       = negation {"and" negation}    product = signed {("*" | "/") signed}
    negation   = "not" negation | comparison  signed  = ("+" | "-") signed | atom ["^" signed]
    comparison = sum {relation sum}           atom    = number | name | function "(" sum ")"
                                                        | "delay(" name "," sum ")" | "(" sum ")"

In a condition an atom may also be 'text', a `header in backticks` or a bracketed condition.
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from subtsbr_cli.errors import InputError, suggest
from subtsbr_cli.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH
from subtsbr_cli.terms.expression import FUNCTIONS, Apply, Expression, Number, Symbol, apply

RELATIONS = ("==", "!=", "<=", ">=", "<", ">")
# Marks a Symbol that stands for quoted text in a condition. No header holds this character.
TEXT_MARK = "\0"

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<name>[^\W\d][\w\u0300-\u036f]*)
      | (?P<header>`[^`]+`)
      | (?P<text>'[^']*'|"[^"]*")
      | (?P<sign>\*\*|[=!<>]=|\S)""",
    re.VERBOSE,
)
_SYNONYMS = {"**": "^", "=": "==", "&": "and", "|": "or"}

Resolver = Callable[[str], Expression]


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class Parser:
    """Parses one text. `resolve` turns each name into a node, or raises InputError."""

    def __init__(self, text: str, resolve: Resolver, *, condition: bool = False) -> None:
        if len(text) > MAX_EXPRESSION_LENGTH:
            raise InputError(
                f"The expression '{text[:40]}...' is longer than {MAX_EXPRESSION_LENGTH} "
                "characters. Compute it as a column of the data instead."
            )
        self._text = text
        self._resolve = resolve
        self._condition = condition
        self._tokens = [
            _Token(match.lastgroup or "", _SYNONYMS.get(match[0], match[0]), match.start())
            for match in _TOKEN.finditer(text)
        ] + [_Token("end", "", len(text))]
        self._position = 0
        self._nesting = 0
        self.written: dict[Expression, str] = {}
        """The source text of each node."""

    def parse(self) -> Expression:
        expression = self._whole()
        if self._next.kind != "end":
            raise self._unexpected("an operator such as *")
        return expression

    @property
    def _next(self) -> _Token:
        return self._tokens[self._position]

    def _take(self, *texts: str) -> str | None:
        text = self._next.text
        if text not in texts:
            return None
        self._position += 1
        return text

    def _error(self, cause: str) -> InputError:
        return InputError(f"Cannot read '{self._text}': {cause}")

    def _unexpected(self, wanted: str) -> InputError:
        token = self._next
        found = f"'{token.text}' at character {token.start + 1}" if token.text else "the end"
        return self._error(f"expected {wanted}, but found {found}.")

    def _check_depth(self, depth: int) -> None:
        if depth > MAX_EXPRESSION_DEPTH:
            raise self._error(
                f"it is more than {MAX_EXPRESSION_DEPTH} operations deep. "
                "Compute it as a column of the data instead."
            )

    def _node(self, start: int, operation: str, *arguments: Expression) -> Apply:
        node = apply(operation, *arguments)
        self._check_depth(node.depth)
        self.written[node] = self._text[start : self._next.start].strip()
        return node

    def _nested(self, rule: Callable[[], Expression]) -> Expression:
        self._nesting += 1
        self._check_depth(self._nesting)
        expression = rule()
        self._nesting -= 1
        return expression

    def _chain(self, rule: Callable[[], Expression], *operators: str) -> Expression:
        start = self._next.start
        left = rule()
        while operator := self._take(*operators):
            left = self._node(start, operator, left, rule())
        return left

    def _whole(self) -> Expression:
        if self._condition:
            return self._chain(lambda: self._chain(self._negation, "and"), "or")
        return self._sum()

    def _negation(self) -> Expression:
        start = self._next.start
        if self._take("not"):
            return self._node(start, "not", self._nested(self._negation))
        left = self._sum()
        chain: Expression | None = None
        while relation := self._take(*RELATIONS):
            right = self._sum()
            link = self._node(start, relation, left, right)
            chain = link if chain is None else self._node(start, "and", chain, link)
            left = right
        return chain or left

    def _sum(self) -> Expression:
        return self._chain(lambda: self._chain(self._signed, "*", "/"), "+", "-")

    def _signed(self) -> Expression:
        start = self._next.start
        if sign := self._take("+", "-"):
            operand = self._nested(self._signed)
            if sign == "+":
                return operand
            if isinstance(operand, Number):
                return Number(-operand.value)
            return self._node(start, "neg", operand)
        base = self._atom()
        if self._take("^"):
            return self._node(start, "^", base, self._nested(self._signed))
        return base

    def _bracketed(self) -> Expression:
        inner = self._nested(self._whole)
        if not self._take(")"):
            raise self._unexpected("')'")
        return inner

    def _call(self, function: _Token) -> Expression:
        if function.text == "delay" and not self._condition:
            name = self._nested(self._sum)
            if not (isinstance(name, Symbol) and self._take(",")):
                raise self._error("delay takes a name and a lag, as in delay(u, 5).")
            return self._node(function.start, "delay", name, self._bracketed())
        if function.text not in FUNCTIONS:
            choices = suggest(function.text, [*FUNCTIONS, "delay"])
            raise self._error(f"'{function.text}' is not a function. {choices}")
        return self._node(function.start, function.text, self._bracketed())

    def _atom(self) -> Expression:
        token = self._next
        if self._take("("):
            return self._bracketed()
        kinds = ("number", "name", "header", "text") if self._condition else ("number", "name")
        if token.kind not in kinds:
            raise self._unexpected("a number, a name or '('")
        self._position += 1
        if token.kind == "number":
            if not math.isfinite(float(token.text)):
                raise self._error(f"{token.text} is too large a number.")
            return Number(float(token.text))
        if token.kind == "text":
            return Symbol(TEXT_MARK + token.text[1:-1])
        if token.kind == "name" and self._take("("):
            return self._call(token)
        return self._resolve(token.text.strip("`"))
