"""What a validator refuses becomes a whole sentence, in either language."""

import json

import pytest

from gateway.api.parsing import from_json
from gateway.api.schemas.activations import ActivationIn
from gateway.core.errors import InvalidError


@pytest.mark.parametrize(
    ("body", "english", "spanish"),
    [
        (
            {},
            "Give need_kw or units: one of the two.",
            "Indique need_kw o units: uno de los dos.",
        ),
        (
            {"start": "2027-01-12T18:00"},
            "'2027-01-12T18:00' has no offset; add one, such as +01:00 or Z.",
            "'2027-01-12T18:00' no tiene desfase; añada uno, como +01:00 o Z.",
        ),
        (
            {"need_kw": 1, "option": "B"},
            "Option is for the service interruptibility; name it, or leave that out.",
            "El campo option es del servicio interruptibility; indíquelo, o quite el campo.",
        ),
    ],
)
def test_a_fault_is_worded_in_both_languages(body, english, spanish):
    with pytest.raises(InvalidError) as refused:
        from_json(ActivationIn, json.dumps(body).encode())
    [fault] = refused.value.faults
    assert (str(fault.detail), fault.detail.text("es")) == (english, spanish)
