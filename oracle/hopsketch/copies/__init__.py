"""Copy an index: fetch the files that its manifest names and that the destination lacks, and publish it.

Backups, restores, shipping and replicas all work so. Nothing here knows what a file holds.
"""
