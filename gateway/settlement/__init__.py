"""Statements, invoices, claims, payments and their guarantees, for any service."""
