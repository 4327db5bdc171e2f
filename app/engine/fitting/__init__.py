"""What a campaign's outcomes say of its virality, its organic rate, its acceptance and its lift."""
