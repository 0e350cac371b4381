"""The stored days, and which of their channels make up each receiver."""
