"""The commands. Each module lists its own in `COMMANDS`, as {"simulate followers": function}.

All are imported to print the help, so they import numerical libraries only inside functions.
"""
