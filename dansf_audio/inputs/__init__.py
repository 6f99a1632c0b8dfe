"""What an INPUT is: a file, a take or a room."""
