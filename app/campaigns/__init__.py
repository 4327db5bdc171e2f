"""Campaigns, with their payment and cost tables."""
