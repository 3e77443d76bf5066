"""The interruptibility service: Orden IET/2013/2013, PO 15.2 and PO 14.11."""
