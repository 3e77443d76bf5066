"""`relevo market`. `commands` has the flags, and each other module makes one report."""
