"""The amounts that a currency allows."""

from babel.numbers import get_currency_precision

# The platforms bill these in whole units, though ISO 4217 gives them cents.
_BILLED_WHOLE = frozenset({"COP", "CRC", "HUF", "IDR", "TWD", "¥"})


def decimals_of(currency: str | None) -> int:
    """The decimals of an amount that can be typed in: two, unless the currency is known to have none."""
    return 0 if currency in _BILLED_WHOLE else min(get_currency_precision(currency or "USD"), 2)
