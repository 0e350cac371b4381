"""New and changed files into the store."""
