"""One module or folder for each outside format. A reader says what a file holds, and chooses nothing from it."""
