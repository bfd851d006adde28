"""Methods from the published papers on the PSM, for studying the arm. docs/papers.md says what each reproduces."""
