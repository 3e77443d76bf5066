"""Readers and writers of meter, programme and site files."""
