"""The report page: an allocation, told for a reader who has to decide."""
