"""Floating-point pictures of a system and its sets. They guide a search, and never certify."""
