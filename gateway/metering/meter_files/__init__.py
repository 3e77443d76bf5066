"""Loading the files of fiscal and provisional meter readings."""
