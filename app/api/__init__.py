"""The HTTP application, put together from the features."""
