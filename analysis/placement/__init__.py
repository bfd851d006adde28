"""Whole arms on the cart: their clearance in a plan, and the search for ports at which they clear each other."""
