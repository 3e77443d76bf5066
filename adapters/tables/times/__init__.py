"""From the dates and times in a table's cells to periods."""
