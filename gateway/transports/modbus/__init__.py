"""Books and readings for the sites that Relevo polls over Modbus."""
