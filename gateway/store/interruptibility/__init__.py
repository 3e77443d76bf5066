"""What only the interruptibility service stores. Its orders and statements are shared."""
