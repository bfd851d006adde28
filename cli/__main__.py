"""The entry point of `python -m psmlab.cli`, which does the same as the `psmlab` command."""

from . import main

main()
