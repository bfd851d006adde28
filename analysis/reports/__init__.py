"""Figures and self-contained HTML reports. Start at `report`."""
