"""The curves that customers download: CCH-CONS, e-distribución, Datadis and i-DE."""

from adapters.files.downloads.reader import read_download

__all__ = ["read_download"]
