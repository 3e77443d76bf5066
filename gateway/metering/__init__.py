"""What sites consume: readings, meter files, energy by quarter-hour, K and site health."""
