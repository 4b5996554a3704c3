"""Steps that add something around another step."""
