"""The capacity service: Orden TED/966/2026 and the capacity procedure."""
