"""What is known of each person, and what follows from it."""
