"""Whether a supply point met its order to interrupt, or its relay tripped."""
