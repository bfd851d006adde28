"""Ways to reach an arm's topics. They know neither the client nor the served arm."""

from .address import Address
from .base import Transport, wait_for

__all__ = ["Address", "Transport", "wait_for"]
