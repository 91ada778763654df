"""Numbers as the paper prints them: "0.96%", "7.5e4", or a bound such as "≤ 1%"."""

from decimal import Decimal

_MARKS = "≤≥> %"


def read_number(text: str) -> tuple[float, float]:
    """Return a printed number's value, and half a unit of its last digit."""
    number = Decimal(text.strip(_MARKS)).scaleb(-2 if text.endswith("%") else 0)
    return float(number), 0.5 * 10.0 ** int(number.as_tuple().exponent)


def format_like(example: str, value: float, spare_digit: bool = True) -> str:
    """Return `value` written as `example` is, with one more digit if that has under three."""
    digits = Decimal(example.strip(_MARKS)).as_tuple()
    places = max(-int(digits.exponent), 0)
    if spare_digit and len(digits.digits) < 3:
        places += 1
    if example.endswith("%"):
        return f"{value:z.{places}%}"
    if "e" in example:
        return f"{value:.{len(digits.digits)}e}".replace("e+0", "e").replace("e-0", "e-")
    return f"{value:z.0f}" if spare_digit and float(value).is_integer() else f"{value:z.{places}f}"
