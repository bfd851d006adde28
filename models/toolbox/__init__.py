"""The methods of the published papers, to study the arm with. docs/papers.md says which reproduces what."""
