"""What every route shares: who is calling, limits, idempotency, paging and problem documents."""
