"""Numbers as the paper prints them: "0.96%", "7.5e4", or a bound such as "≤ 1%"."""

from decimal import Decimal

_MARKS = "≤≥> %"


def read_number(text: str) -> tuple[float, float]:
    """Return a printed number's value, and half a unit of its last digit."""
    number = Decimal(text.strip(_MARKS)) / (100 if text.endswith("%") else 1)
    exponent = int(Decimal(text.strip(_MARKS)).as_tuple().exponent) - 2 * text.endswith("%")
    return float(number), 0.5 * 10.0**exponent


def show_like(printed: str, value: float, spare_digit: bool = True) -> str:
    """Write a value as `printed` is written, with a digit more if that has few."""
    digits = Decimal(printed.strip(_MARKS)).as_tuple()
    places = max(-int(digits.exponent), 0) + (spare_digit and len(digits.digits) < 3)
    if printed.endswith("%"):
        return f"{value:z.{places}%}"
    if "e" in printed:
        return f"{value:.{len(digits.digits)}e}".replace("e+0", "e").replace("e-0", "e-")
    return f"{value:z.0f}" if spare_digit and float(value).is_integer() else f"{value:z.{places}f}"
