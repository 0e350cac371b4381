"""From recorded fields to the reflection response."""
