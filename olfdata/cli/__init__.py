"""The command line. Commands load, call and show; they compute nothing."""
