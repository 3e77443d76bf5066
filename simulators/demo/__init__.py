"""The fleet and the stories of `relevo demo`."""
