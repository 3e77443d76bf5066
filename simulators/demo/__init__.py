"""The fleet and the story of `relevo demo`."""
