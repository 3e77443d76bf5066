"""Books and readings over MQTT."""
