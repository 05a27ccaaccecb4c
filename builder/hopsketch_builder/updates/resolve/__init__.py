"""Step 2: what a list of edits changes in one index."""
