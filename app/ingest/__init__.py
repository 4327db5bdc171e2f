"""Files as people keep them, turned into clean tables. It imports nothing else of the project."""
