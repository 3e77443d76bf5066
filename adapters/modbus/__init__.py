"""Modbus devices: their templates, reading them, and writing orders to controllers."""
