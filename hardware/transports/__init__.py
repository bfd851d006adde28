"""The transports, which carry messages to and from an arm's ROS topics.

Both the client of a real arm and the served arm use this package, and it depends on neither.
"""

from .address import Address
from .base import Transport, wait_for

__all__ = ["Address", "Transport", "wait_for"]
