"""The agent that runs at a site, between its Modbus devices and the broker."""
