"""What the IEC 104 station tells a control centre: its points, and their values."""
