"""A reader for each kind of file: meter readings, programmes, sites, K, prices and bids."""
