"""Order books: which orders and limits each site and provider must hear of."""
