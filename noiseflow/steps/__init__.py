"""Each step of the flow as a function on labelled arrays. Nothing is stored."""
