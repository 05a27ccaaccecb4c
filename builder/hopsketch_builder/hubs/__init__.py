"""Pruned landmark labelling (Akiba, Iwata and Yoshida, SIGMOD 2013), stopped early under a budget."""
