"""Numbers as people read them: three significant digits, and more where an interval is narrower than that."""

import math

from calib.base.messages import Message

MISSING = "–"


def rounded(value: float | None, digits: int = 3) -> str:
    """The value as text with this many significant digits; a dash if it is missing or not finite."""
    if value is None or not math.isfinite(value):
        return MISSING
    if value == 0:
        return "0"
    scientific = f"{value:.{digits - 1}e}"
    mantissa, exponent = scientific.split("e")
    if not -3 <= int(exponent) < 9:
        return f"{mantissa}e{int(exponent)}"
    return f"{value:,.{max(digits - 1 - int(exponent), 0)}f}"


def table_cell(value: float) -> str:
    """Five significant digits, with no zeros added to a count or a day."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:,.5g}"


def digits_for(value: float | None, spread: float | None) -> int:
    """Enough significant digits of `value` to show two of `spread`."""
    if not value or not spread or not math.isfinite(value / spread):
        return 3
    return min(max(3, 2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(spread))), 12)


def interval(low: float | None, middle: float | None, high: float | None) -> tuple[str, str]:
    """The middle value, and "low to high"."""
    if low is None or high is None or not math.isfinite(high - low):
        return rounded(middle), MISSING
    digits = digits_for(middle, high - low) if high - low > 1e-12 * abs(high) else 3
    return rounded(middle, digits), Message("base.range", low=rounded(low, digits), high=rounded(high, digits))
