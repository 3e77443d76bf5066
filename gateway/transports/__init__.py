"""The ways in which books reach sites, and readings come back."""
