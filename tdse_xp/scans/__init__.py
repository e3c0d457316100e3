"""Many problems at once: marched in batches, here or on the workers of an executor."""
