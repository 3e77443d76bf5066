"""Use cases: open a transaction, load, call a rule, write, audit."""
