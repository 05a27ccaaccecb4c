"""One module a command, each with a function of the module's name.

They import the builder, the service and the index inside that function, so that `--help` stays quick.
"""
