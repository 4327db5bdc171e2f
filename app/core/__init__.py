"""What every feature stands on: the database, stored bytes, exact JSON, errors and logs."""
