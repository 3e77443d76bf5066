"""Who takes part: providers, units, sites, their credentials, and the console's users."""
