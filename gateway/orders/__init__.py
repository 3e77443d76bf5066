"""The record of an order, and the vocabulary of verdicts that every service shares."""
