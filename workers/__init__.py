"""The worker process: it takes jobs, keeps indexes warm and recovers what other workers dropped."""
