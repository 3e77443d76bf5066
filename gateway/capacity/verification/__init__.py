"""Whether a unit met its order within 5%."""
