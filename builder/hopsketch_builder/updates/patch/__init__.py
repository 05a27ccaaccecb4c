"""Step 4: store the changes and the repaired records beside the build."""
