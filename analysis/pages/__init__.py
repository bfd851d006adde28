"""Figures and HTML reports. Start at `report`."""
