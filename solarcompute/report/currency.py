"""Money in a job's own currency. Every kind words its results in dollars, and this rewords them as they are shown."""

import re

_WORDS = ("$", "dollar", "dollars", "cents")
_KNOWN = {
    "GBP": ("£", "pound", "pounds", "pence"),
    "EUR": ("€", "euro", "euros", "cents"),
    "JPY": ("¥", "yen", "yen", "hundredths of a yen"),
    "INR": ("₹", "rupee", "rupees", "paise"),
    "CHF": ("CHF", "franc", "francs", "centimes"),
    "AUD": ("A$", *_WORDS[1:]),
    "CAD": ("C$", *_WORDS[1:]),
    "NZD": ("NZ$", *_WORDS[1:]),
}
_MONEY = re.compile(r"\$|\b([Dd]ollars?|[Cc]ents)\b")


def in_currency(text: str, code: str) -> str:
    if code == "USD":
        return text
    words = dict(zip(_WORDS, _KNOWN.get(code, (code, code, code, f"hundredths of {code}")), strict=True))

    def reworded(found: re.Match[str]) -> str:
        word = words[found[0].lower()]
        if word.isalpha() and text[found.end() : found.end() + 1].isdigit():
            return f"{word}\N{NO-BREAK SPACE}"
        return word[0].upper() + word[1:] if found[0][0].isupper() else word

    return _MONEY.sub(reworded, text)
