"""One module for each conditional. A function takes what it reads and returns what it draws."""
