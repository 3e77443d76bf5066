"""MQTT topics, payloads and connections."""
