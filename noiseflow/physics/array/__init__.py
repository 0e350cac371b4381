"""The receivers in space: their layout, and the waves that cross it."""
