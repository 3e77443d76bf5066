"""The schemas of settlement."""
