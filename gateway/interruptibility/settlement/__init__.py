"""What contracts earn, and the penalties that they owe."""
