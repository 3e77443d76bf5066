"""Reading and writing any table, in text or in a workbook, whatever it holds."""
