from dataclasses import fields
from decimal import Decimal

import pytest

from gateway.core.errors import InvalidError
from gateway.core.order_settings import OrderSettings
from gateway.runtime.settings import Settings, load


def test_flags_outrank_variables_which_outrank_the_file(tmp_path, monkeypatch):
    config = tmp_path / "relevo.toml"
    config.write_text("http_port = 1\nmqtt_port = 1\nk_margin = 1.1\n")
    monkeypatch.setenv("RELEVO_HTTP_PORT", "2")
    monkeypatch.setenv("RELEVO_MQTT_PORT", "2")
    settings = load(config, http_port=3, mqtt_port=None)
    assert (settings.http_port, settings.mqtt_port, settings.k_margin) == (3, 2, Decimal("1.1"))


@pytest.mark.parametrize(("text", "words"), [("neting = true", "neting"), ("netting = ", "line 1")])
def test_a_bad_file_is_refused(tmp_path, text, words):
    (tmp_path / "relevo.toml").write_text(f"{text}\n")
    with pytest.raises(InvalidError, match=words):
        load(tmp_path / "relevo.toml")


def test_every_number_of_the_rules_is_a_setting():
    assert {field.name for field in fields(OrderSettings)} <= set(Settings.model_fields)
    assert Settings().order_settings == OrderSettings()
