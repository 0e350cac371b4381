"""What each event sends to the array before the free surface acts."""
