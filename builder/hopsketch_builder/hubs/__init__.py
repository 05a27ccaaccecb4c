"""Hub labels under a budget: pruned landmark labelling (Akiba, Iwata and Yoshida, SIGMOD 2013), stopped early."""
