"""The curves that customers download: CCH-CONS, e-distribución, Datadis and i-DE."""
