"""Which sensors are faulty in each period."""
