"""The view in a browser, on viser. Import these modules only where the `web` extra is known to be there."""
