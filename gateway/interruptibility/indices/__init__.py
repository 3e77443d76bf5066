"""The indices by which a contract's availability is measured."""
