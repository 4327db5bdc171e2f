"""Networks: their upload, their stored form and their cached indexes."""
