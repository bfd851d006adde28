"""The narrow interface to an arm's topics, which both the backend and the served arm use."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..common.errors import InputError, unknown_name


class Transport(ABC):
    """Topics are those of `topics.TOPICS`, under one arm's name; messages are that module's plain values."""

    @abstractmethod
    def subscribe(self, topic: str, callback: Callable[[Any], None], latched: bool = False) -> None:
        """`callback` runs on another thread. `latched` asks for an event's past messages too."""

    @abstractmethod
    def advertise(self, topic: str) -> None: ...

    @abstractmethod
    def has_listener(self, topic: str) -> bool: ...

    @abstractmethod
    def publish(self, topic: str, value: Any = None) -> None: ...

    @abstractmethod
    def close(self) -> None: ...


@dataclass(frozen=True)
class Address:
    """Where an arm is."""

    name: str
    transport: str = "dds"
    domain: int | None = None
    """By default ROS_DOMAIN_ID, or 0."""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", self.name, re.ASCII):
            raise InputError(f"'{self.name}' is not a ROS name: use letters, digits and underscores, as in PSM1.")
        if self.transport not in ("dds", "crtk"):
            raise unknown_name("transport", self.transport, ("dds", "crtk"))

    def open(self) -> Transport:
        if self.transport == "dds":
            from .dds import DdsTransport

            return DdsTransport(self.name.strip("/"), self.domain)
        from .crtk_client import CrtkTransport

        return CrtkTransport(self.name.strip("/"), self.domain)
