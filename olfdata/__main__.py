"""Runs the command line as `python -m olfdata`."""

from olfdata.cli.main import main

if __name__ == "__main__":
    main()
