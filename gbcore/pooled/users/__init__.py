"""What each user has shown, and what users borrow from each other."""
