"""The routes of settlement."""
