"""What each command does: read the files, call the library, write and print the result."""
