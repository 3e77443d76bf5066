"""What an invoice says of each party. RD 1619/2012, article 6.1.c to e."""

from dataclasses import dataclass

from stdnum.es import nif
from stdnum.exceptions import InvalidChecksum, ValidationError

from gateway.core.messages import Message


@dataclass(frozen=True, slots=True)
class TaxDetails:
    """A party's details on record. Some may be missing or, from release 0.1.0, invalid."""

    name: str | None
    tax_id: str | None
    address: str | None

    @property
    def missing(self) -> list[str]:
        is_given = {"name": self.name, "tax_id": nif.is_valid(self.tax_id or "")}
        return [name for name, given in (is_given | {"address": self.address}).items() if not given]


# A sandbox's operator, until it is given another.
MADE_UP_OPERATOR = TaxDetails(
    "Operador de Ejemplo, S.A.", "A00000000", "Calle Inventada 1, 28000 Madrid"
)


def valid_tax_id(text: str) -> str:
    """Return a Spanish NIF with no spaces, dots, dashes or ES, or say what is wrong with it."""
    try:
        return str(nif.validate(text.replace(".", "")))
    except InvalidChecksum:
        raise ValueError(Message("api.tax_id_check_character", text=text)) from None
    except ValidationError:
        raise ValueError(Message("api.bad_tax_id", text=text)) from None
