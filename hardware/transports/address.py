"""Where an arm is, and which transport reaches it."""

import re
from dataclasses import dataclass

from ...common.errors import InputError, unknown_name
from .base import Transport
from .crtk_client import CrtkTransport
from .dds import DdsTransport


@dataclass(frozen=True)
class Address:
    """Where an arm is."""

    name: str
    transport: str = "dds"
    domain: int | None = None
    """By default ROS_DOMAIN_ID, or 0."""
    ros_python: str | None = None
    """For `crtk`, the Python of the lab's workspace, where it is not found by itself."""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", self.name, re.ASCII):
            raise InputError(f"'{self.name}' is not a ROS name: use letters, digits and underscores, as in PSM1.")
        if self.transport not in ("dds", "crtk"):
            raise unknown_name("transport", self.transport, ("dds", "crtk"))

    def open(self) -> Transport:
        """Connect to the arm's topics. That alone sends nothing."""
        if self.transport == "dds":
            return DdsTransport(self.name.strip("/"), self.domain)
        return CrtkTransport(self.name.strip("/"), self.domain, self.ros_python)
