"""Virtual shot gathers from stacks, and active ones from files."""
