"""Statements, invoices, claims, payments and their guarantees, whichever service they are for.

Pay and penalties are priced by each service, in its own `settlement/rules/`. See `billing.py`.
"""
