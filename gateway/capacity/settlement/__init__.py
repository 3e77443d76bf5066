"""What capacity units earn, and the penalties that they owe."""
