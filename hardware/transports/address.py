"""The address of an arm: its ROS name, and the transport that reaches it."""

import re
from dataclasses import dataclass

from ...common.errors import InputError, unknown_name
from ...models import Arm
from ...models.mechanisms import PSM, Mechanism, mechanism_named
from .base import Transport
from .crtk_client import CrtkTransport
from .dds import DdsTransport
from .ending import mtm_in_name


@dataclass(frozen=True)
class Address:
    """The ROS name of an arm, and how to reach its topics.

    Raises:
        InputError: If the name is not a valid ROS name, or the transport is unknown.
    """

    name: str
    """The arm's ROS name, such as "PSM1". It may have a namespace in front, as in "sim/PSM1"."""
    transport: str = "dds"
    """How to reach the arm: "dds" for ROS 2 with no ROS installed, or "crtk" for ROS 1 or 2 through a workspace."""
    domain: int | None = None
    """The ROS 2 domain ID. By default it is the environment variable ROS_DOMAIN_ID, or else 0."""
    ros_python: str | None = None
    """The Python interpreter of the lab's ROS workspace, for the transport "crtk". By default psmlab looks for it."""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", self.name, re.ASCII):
            raise InputError(f"'{self.name}' is not a ROS name: use letters, digits and underscores, as in PSM1.")
        if self.transport not in ("dds", "crtk"):
            raise unknown_name("transport", self.transport, ("dds", "crtk"))

    @property
    def mechanism(self) -> Mechanism:
        """The kind of arm that the name stands for: the right or the left MTM if it has MTMR or MTML in it, or a PSM.

        Nothing else tells the two MTMs apart, since they have the same topics and the same kinematics.
        """
        side = mtm_in_name(self.name)
        return mechanism_named(side) if side else PSM

    @property
    def built_in_model(self) -> str:
        """The built-in model of the kind of arm that the name stands for: "identified", "mtmr" or "mtml"."""
        return "identified" if self.mechanism is PSM else self.mechanism.name

    def check_model(self, model: Arm) -> None:
        """Check that a model is of the kind of arm that the name stands for, and of the same hand.

        Args:
            model: The model that is to stand for the arm.

        Raises:
            InputError: If it is not.
        """
        if model.mechanism is self.mechanism:
            return
        named, given = (
            "a PSM" if one is PSM else f"the {one.name.upper()}" for one in (self.mechanism, model.mechanism)
        )
        raise InputError(
            f"The name {self.name} stands for {named}, but the model '{model.name}' is of {given}. Give a model of "
            f"that arm, such as --arm {self.built_in_model}, or another --name. An MTM's name must have MTMR or MTML "
            "in it, as nothing else tells its hand."
        )

    def open(self) -> Transport:
        """Connect to the arm's topics. Connecting sends no command.

        Returns:
            The open transport, which the caller must close.

        Raises:
            InputError: If the domain is invalid, or the software that the transport needs is not installed.
            PsmlabError: If the DDS domain cannot be joined, or no ROS 1 master answers.
        """
        if self.transport == "dds":
            return DdsTransport(self.name.strip("/"), self.domain)
        return CrtkTransport(self.name.strip("/"), self.domain, self.ros_python)
