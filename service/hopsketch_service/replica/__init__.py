"""A service that follows another: a process that copies the primary's index, and the workers' end of it."""
