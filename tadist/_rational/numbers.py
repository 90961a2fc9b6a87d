"""A model's floats as fractions, and back."""

import math
from fractions import Fraction
from typing import Any, TypeAlias

from gmpy2 import mpq

Rational: TypeAlias = Any  # GMP's, which are many times faster than `Fraction`

_MOST_DIGITS = 12
_LARGEST_DENOMINATOR = 10**6
_ULPS = 4  # a builder's own arithmetic, and the rescaling of a row, lose this much


def as_held(number: float) -> Rational:
    return mpq(number)


def as_meant(number: float) -> Rational:
    """0.1 means 1/10 and 0.3333333333333333 means 1/3. Any other float means itself."""
    decimal = f"{number:.{_MOST_DIGITS}g}"
    if float(decimal) == number:
        return mpq(Fraction(decimal))
    simple = Fraction(number).limit_denominator(_LARGEST_DENOMINATOR)
    is_simple = abs(simple.numerator) <= _LARGEST_DENOMINATOR * 100
    return mpq(simple if is_simple and abs(simple - number) <= _ULPS * math.ulp(number) else number)


def nearest_float(number: Rational) -> float:
    try:
        return float(number)
    except OverflowError:  # as the potentials of a rarely left queue can
        return math.inf if number > 0 else -math.inf


def float_below(number: Rational) -> float:
    nearest = nearest_float(number)
    return nearest if nearest <= number else math.nextafter(nearest, -math.inf)
