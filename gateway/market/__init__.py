"""The calculations that lead to an award, and pay for it. Powers here are in MW."""
