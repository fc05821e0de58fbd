"""The file of a real test: reading it, and adding shots so that nothing else in it changes."""
