"""The view in a browser, which is built on viser. Import these modules only after checking for the `web` extra."""
