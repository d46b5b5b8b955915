"""Indices by name, and arithmetic on band names. The text is parsed, and never run."""

from __future__ import annotations

import ast
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, cast

import numpy as np

from ...core.errors import InpaintError
from ...core.interpreting.band_names import common_name
from ..products.bands import STAND_INS

INDICES = {
    "ndvi": "(nir - red) / (nir + red)",
    "evi": "2.5 * (nir - red) / (nir + 6 * red - 7.5 * blue + 1)",
    "ndwi": "(green - nir) / (green + nir)",
    "ndmi": "(nir - swir16) / (nir + swir16)",
    "nbr": "(nir - swir22) / (nir + swir22)",
    "ndsi": "(green - swir16) / (green + swir16)",
    "savi": "1.5 * (nir - red) / (nir + red + 0.5)",
    "ndre": "(nir - rededge071) / (nir + rededge071)",
    "mndwi": "(green - swir16) / (green + swir16)",
    "evi2": "2.5 * (nir - red) / (nir + 2.4 * red + 1)",
    "kndvi": "tanh(ndvi ** 2)",
}
# These are differences over sums, which only a negative reflectance carries beyond 1.
NORMALISED = ("ndvi", "ndwi", "ndmi", "nbr", "ndsi", "ndre", "mndwi")
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.Pow: np.power, ast.USub: np.negative, ast.UAdd: np.positive,
}  # fmt: skip
_OF_ONE: dict[str, Any] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "ln": np.log,
    "log10": np.log10,
    "exp": np.exp,
    "tanh": np.tanh,
}
_OF_SEVERAL: dict[str, Any] = {"min": np.minimum, "max": np.maximum}
_SIGNS = str.maketrans(
    {"×": "*", "·": "*", "÷": "/", "^": "**", "[": "(", "]": ")", **dict.fromkeys("‐‑‒–—−", "-")}
)
LONGEST = 400
# Slopes are taken over this share of a value's expected error.
NUDGE = 1e-3
Planes = Mapping[int, np.ndarray]
Term = Callable[[Planes], Any]


def _plain(name: str, numbers: Mapping[str, str] | None = None) -> str:
    exact = name.isidentifier() or not re.search(r"[-+*/()]", name)
    return (exact and common_name(name, numbers)) or re.sub(r"[\W_]", "", name.casefold())


class Formula:
    """`numbers` are the bands that it needs, counted from 1, and `indices` those that it names.
    A `sensor`'s numbers name bands too. `noises` has, by band, the error of an observed value."""

    def __init__(
        self, text: str, bands: Sequence[str], sensor: Mapping[str, str] | None = None
    ) -> None:
        plain = re.sub("[⁺⁻]?[⁰¹²³⁴-⁹]+", lambda raised: f"^({raised[0]})", text)
        plain = unicodedata.normalize("NFKC", plain).translate(_SIGNS)
        plain = re.sub("[\ufeff\u200b\x00\"'“”‘’]", "", plain)
        self.text = " ".join(plain.split()).removeprefix("=").strip() or "ndvi"
        self.bands, self.known = (
            bands,
            {_plain(name): n for n, name in [*enumerate(bands, 1)][::-1]},
        )
        self.sensor, self.noises, self.largest = sensor, dict[int, float](), 0.0
        self.numbers: list[int] = []
        self.indices: list[str] = []
        self.notes: list[str] = []
        whole = next((name for name in bands if name.casefold() == self.text.casefold()), None)
        self.term = self._named(whole) if whole else self._parsed(self.text)
        if not self.numbers:
            raise self._error("names no band")

    def __call__(self, values: Planes) -> np.ndarray:
        """NaN where it has no finite value."""
        with np.errstate(all="ignore"):
            result = np.asarray(self.term(values), np.float64)
            return np.where(np.abs(result) < 3e38, result, np.nan)

    def error(self, values: Planes, errors: Planes) -> np.ndarray:
        """Each band's error, times the formula's slope in it, added in squares."""
        result = self(values)
        squares = 0 * result
        for number in self.numbers:
            if errors[number].any():
                nudged = self({**values, number: values[number] + NUDGE * errors[number]})
                squares += np.square((nudged - result) / NUDGE)
        return np.sqrt(squares).clip(max=3e38)

    def _error(self, what: str) -> InpaintError:
        return InpaintError(
            f'The index "{self.text[:LONGEST]}" {what}. Type one of {", ".join(INDICES)}; or '
            f"arithmetic on the bands {', '.join(self.bands)}, with a point for decimals, such as "
            "(nir - red) / (nir + red + 0.5)."
        )

    def _parsed(self, text: str) -> Term:
        if len(text) > LONGEST:
            raise self._error(f"is over {LONGEST} characters long")
        if re.search(r"(?<![\w.])\d+,\d", text):
            raise self._error("has a comma between two digits, which may be a decimal one")
        try:
            spelt = re.sub(r"(?i)\b(layer|swir|rededge) (?=\d)", r"\1", text)
            # Python would pass over a comment, and read 1_0 as ten.
            return self._term(ast.parse(re.sub(r"#|(?<![\w.])\d+_", "?", spelt), mode="eval").body)
        except InpaintError:
            raise
        except (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError):
            raise self._error("cannot be read") from None

    def _term(self, node: ast.AST) -> Term:
        if isinstance(node, ast.Constant) and type(node.value) in (int, float):
            number = np.float64(cast(float, node.value))
            self.largest = max(self.largest, abs(float(number)))
            return lambda _: number
        if isinstance(node, ast.Name):
            return self._named(node.id)
        if isinstance(node, (ast.BinOp, ast.UnaryOp)) and type(node.op) in _OPERATORS:
            sides = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
            operator, terms = _OPERATORS[type(node.op)], list(map(self._term, sides))
            if isinstance(node.op, ast.Div):
                return lambda planes: terms[0](planes) / self._divisor(terms[1], planes)
            return lambda planes: operator(*(term(planes) for term in terms))
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.keywords:
            name, terms = node.func.id.lower(), list(map(self._term, node.args))
            if name in _OF_ONE and len(terms) == 1:
                return lambda planes: _OF_ONE[name](terms[0](planes))
            if name in _OF_SEVERAL and len(terms) > 1:
                return lambda planes: reduce(_OF_SEVERAL[name], (term(planes) for term in terms))
        functions = ", ".join([*_OF_ONE, *_OF_SEVERAL])
        raise self._error(
            f"holds more than numbers, bands, + - * / ^ and the functions {functions}"
        )

    def _divisor(self, term: Term, planes: Planes) -> Any:
        """NaN where it is within twice its noise of 0."""
        value, squares = term(planes), 0
        for number, noise in self.noises.items():
            squares += np.square(term({**planes, number: planes[number] + NUDGE * noise}) - value)
        return np.where(np.abs(value) * NUDGE <= 2 * np.sqrt(squares), np.nan, value)

    def depends_on_units(self) -> bool:
        """Whether another scale would change it by more than one factor, as a constant makes it."""
        values = {
            n: np.array([0.11, 0.37, 0.23]) * (1 + n) ** np.array([0.3, -0.4, 0.7])
            for n in self.numbers
        }
        with np.errstate(all="ignore"):
            ratios = self({n: 1000 * each for n, each in values.items()}) / self(values)
        return bool(np.nanmax([0, *np.abs(ratios / ratios[0] - 1)]) > 1e-6)

    def _named(self, typed: str) -> Term:
        name = _plain(typed)
        if name not in self.known:
            name = _plain(typed, self.sensor)
        if name not in self.known and name in INDICES:
            self.indices.append(name)
            term = self._parsed(INDICES[name])
            if name in NORMALISED:
                return lambda planes: np.where(np.abs(value := term(planes)) > 1, np.nan, value)
            return term
        if name not in self.known and STAND_INS.get(name) in self.known:
            self.notes = [f"{STAND_INS[name]} stands in for {name}."]
            name = STAND_INS[name]
        if name not in self.known and any(re.fullmatch(r"layer ?\d+", band) for band in self.bands):
            raise InpaintError(
                f'The index "{self.text}" needs the band {typed}, and the bands of these results have no '
                'names. Run Remove clouds again with "Names of unnamed bands" (BAND_NAMES); or type '
                f"arithmetic on {', '.join(self.bands)}."
            )
        if name not in self.known:
            others = [
                each
                for each, text in INDICES.items()
                if {*re.findall(r"[a-z]\w+", text)} <= {*self.known}
            ]
            raise InpaintError(
                f'The index "{self.text}" needs the band {typed}, and these results have '
                f"{', '.join(self.bands)}. Type {''.join(f'{each}, ' for each in others)}a band or "
                "arithmetic on those bands; or run Remove clouds with that band."
            )
        number = self.known[name]
        self.numbers += [number] * (number not in self.numbers)
        return lambda planes: planes[number]
