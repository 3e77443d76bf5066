"""A line's amount from its own formula and inputs, as its reader would work it out."""

import math
import re
from decimal import Decimal
from fractions import Fraction


def reproduced(line):
    def exact(match):
        word = match[0]
        return word if word in ("min", "max") else f"Fraction('{line['inputs'].get(word, word)}')"

    text = re.sub(r"\w+", exact, line["formula"]).replace("^", "**")
    euros = eval(text, {"Fraction": Fraction})
    cents = math.floor(abs(euros) * 100 + Fraction(1, 2))
    return Decimal(cents if euros > 0 else -cents) / 100
