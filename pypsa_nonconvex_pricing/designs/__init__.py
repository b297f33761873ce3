"""What changes the market itself: reserves and zones."""
