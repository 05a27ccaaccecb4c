"""The `hopsketch` command: options in, one call, output out."""
