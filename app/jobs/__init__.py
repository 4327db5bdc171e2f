"""Jobs. The database decides their state; Redis only makes things prompt."""
