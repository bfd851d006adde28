"""Finding a teleoperation law by its name, or in a user's file."""

import inspect

from ...common.errors import InputError, unknown_name
from ...controllers import BaseGains
from ...files.python import absolute_class_name, load_class
from .base import Law
from .four_channel import FourChannel
from .passive import Passive
from .position_position import PositionPosition
from .unilateral import Unilateral

BUILT_IN_LAWS: dict[str, type[Law]] = {
    "unilateral": Unilateral,
    "position-position": PositionPosition,
    "four-channel": FourChannel,
    "passive": Passive,
}
"""The built-in laws, by name."""


def load_law(name: str | type[Law]) -> type[Law]:
    """Return the class of a teleoperation law.

    Args:
        name: A built-in name such as "four-channel", `file.py:Class`, or a subclass of `Law`.

    Returns:
        The subclass of `Law`.

    Raises:
        InputError: The name is unknown, the file cannot be loaded, or the class is not a complete law.
    """
    law: object = name
    if isinstance(name, str):
        built_in = BUILT_IN_LAWS.get(name.strip().lower().replace("_", "-"))
        if not built_in and ".py:" not in name:
            raise unknown_name("law", name, [*BUILT_IN_LAWS, "or your own as file.py:Class"])
        law = built_in or load_class(name)
    if not (isinstance(law, type) and issubclass(law, Law)) or inspect.isabstract(law):
        raise InputError(
            "A law must be a class that derives from psmlab.teleoperation.Law and defines master_force(master, tool); "
            f"got {getattr(law, '__name__', type(law).__name__)}. Give the class itself, and not an instance."
        )
    if not issubclass(law.Gains, BaseGains):
        raise InputError(f"The class Gains of {law.__name__} must derive from psmlab.controllers.BaseGains.")
    return law


def law_name(law: str | type[Law]) -> str:
    """Return the name under which a law is stored: a built-in name, `/absolute/file.py:Class`, or the class's name."""
    if isinstance(law, str) and ".py:" in law:
        return absolute_class_name(law)
    kind = load_law(law)
    return next((name for name, built_in in BUILT_IN_LAWS.items() if built_in is kind), kind.__name__)
