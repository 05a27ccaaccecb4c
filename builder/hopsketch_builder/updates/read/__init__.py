"""Step 1: files, lines and requests become a list of edits."""
