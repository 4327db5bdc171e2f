"""The two small languages: selectors pick users, and tables give each user a number."""
