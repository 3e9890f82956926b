"""Lets `python -m latentpath` run the command."""

from latentpath.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
