"""From the reflection response to depth."""
