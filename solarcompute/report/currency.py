"""Money in a job's own currency. Every kind words its results in dollars, and this rewords them as they are shown."""

import re

# The sign, and the name of one unit and of several.
_KNOWN = {
    "GBP": ("£", "pound", "pounds"),
    "EUR": ("€", "euro", "euros"),
    "JPY": ("¥", "yen", "yen"),
    "INR": ("₹", "rupee", "rupees"),
    "CHF": ("CHF", "franc", "francs"),
    "AUD": ("A$", "dollar", "dollars"),
    "CAD": ("C$", "dollar", "dollars"),
    "NZD": ("NZ$", "dollar", "dollars"),
}
_MONEY = re.compile(r"\$(?P<digit>(?=\d))?|\b(?P<word>[Dd]ollar)(?P<plural>s)?\b")


def in_currency(text: str, code: str) -> str:
    if code == "USD":
        return text
    sign, one, several = _KNOWN.get(code, (code, code, code))

    def reworded(found: re.Match[str]) -> str:
        if found["word"] is None:
            return f"{sign}\N{NO-BREAK SPACE}" if sign.isalpha() and found["digit"] is not None else sign
        name = several if found["plural"] else one
        return name[0].upper() + name[1:] if found["word"][0] == "D" else name

    return _MONEY.sub(reworded, text)
