"""One module for each command, named after it.

A module offers `command` (a function) or `app` (a group of subcommands). It parses arguments, calls one function and
prints. It imports heavy libraries inside the function, since `myokin --help` loads every module here.
"""
