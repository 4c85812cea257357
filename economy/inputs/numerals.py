"""Numbers with a decimal point or comma, and with or without marks between their thousands."""

import re

from economy.formulas.spelling import plain_numbers

MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _form(decimal_mark: str, other_mark: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{other_mark} '’])\d{{3}}(?:(?P=mark)\d{{3}})*"
    if other_mark == ",":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # in lakhs, as in 1,25,000
    point = re.escape(decimal_mark)
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}


def readings(text: str) -> dict[str, float]:
    """The number's value under each decimal mark, "." or ",", with which it can be read."""
    if text.isascii() and text.isdigit():
        return dict.fromkeys(_FORMS, float(text))
    text = plain_numbers(text)
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }
