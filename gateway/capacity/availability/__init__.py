"""The power that units had available in the stress hours."""
