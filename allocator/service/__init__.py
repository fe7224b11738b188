"""The worker: Kafka in and out, state in Redis, leases, metrics and HTTP."""
