"""The tables of `relevo market`. Each reader gives what it read, and its warnings."""
