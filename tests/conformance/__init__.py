"""One set of trials for the real dVRK software and for the served arm. docs/development.md says how to run them."""
