"""Signed webhooks, sent from an outbox in the database."""
