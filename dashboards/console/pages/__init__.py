"""One module for each part of the console. Each has a `router`, and may have `MENU` entries."""
