"""All that only files of version 1 need: how they are read, and their monitor."""
