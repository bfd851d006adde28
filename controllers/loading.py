"""Loading a controller class by its built-in name, or from a user's file as `file.py:Class`."""

import inspect

from ..common.errors import InputError, unknown_name
from ..files.python import absolute_class_name, load_class
from ..files.python import describe_exception as describe_exception
from .active_inference import ActiveInference
from .base import Controller
from .computed_torque import ComputedTorque
from .feedforward import Feedforward
from .gains import BaseGains
from .ik import InverseKinematics
from .impedance import Impedance
from .pid import Pid

BUILT_IN: dict[str, type[Controller]] = {
    "ik": InverseKinematics,
    "computed-torque": ComputedTorque,
    "pid": Pid,
    "feedforward": Feedforward,
    "active-inference": ActiveInference,
    "impedance": Impedance,
}
"""The built-in controller classes, by the names that `--controller` takes."""


def load_controller(name: str | type[Controller]) -> type[Controller]:
    """Return the controller class that a name stands for. Loading a class from a file runs that file.

    Args:
        name: A built-in name such as "pid", `file.py:Class`, or a controller class, which is only checked.

    Returns:
        The subclass of `Controller`.

    Raises:
        InputError: If the name is unknown, the file cannot be loaded, or the class is not a valid controller.
    """
    if not isinstance(name, str | type):
        raise InputError(
            f"Give the controller as a name or as a class; got an instance of {type(name).__name__}. Pass a "
            "name such as 'pid', or your controller's class itself, without calling it."
        )
    if not isinstance(name, str):
        return _checked_controller(name, name.__name__)
    normalized = name.strip().lower().replace("_", "-")
    if normalized in BUILT_IN:
        return BUILT_IN[normalized]
    if not name.rpartition(":")[0].endswith(".py"):
        raise unknown_name("controller", name, [*BUILT_IN, "or your own as file.py:Class"])
    return _checked_controller(load_class(name), name)


def controller_name(controller: str | type[Controller]) -> str:
    """Return a name for `controller` that does not depend on the working directory.

    A built-in controller gets its built-in name, such as "pid". A `file.py:Class` name gets an absolute path.
    `load_controller` accepts both of these. A user's class that is passed as a class object gets its bare class name,
    which `load_controller` cannot load.
    """
    if isinstance(controller, str) and ".py:" in controller:
        return absolute_class_name(controller)
    controller_class = load_controller(controller)
    return next(
        (name for name, built_in in BUILT_IN.items() if built_in is controller_class), controller_class.__name__
    )


def short_controller_name(controller: str | type[Controller]) -> str:
    """Return a controller's name in the form in which two names are compared and shown in messages.

    Any file path is dropped, letters become lower case, and underscores become hyphens. For example, "my.py:Soft_PID"
    gives "soft-pid".
    """
    if isinstance(controller, str):
        return controller.rpartition(":")[2].strip().lower().replace("_", "-")
    return short_controller_name(controller_name(controller))


def _checked_controller(controller_class: type, name: str) -> type[Controller]:
    """Return `controller_class` after checking that it is a valid subclass of `Controller`.

    Raises `InputError` if it is not. The error's message calls the class `name`.
    """
    if not issubclass(controller_class, Controller) or inspect.isabstract(controller_class):
        raise InputError(f"{name} must derive from psmlab.controllers.Controller and define step(state, reference).")
    if not issubclass(controller_class.Gains, BaseGains):
        raise InputError(
            f"The class Gains of {name} must derive from psmlab.controllers.BaseGains. Declare it inside the "
            "controller as `class Gains(BaseGains):`."
        )
    try:
        inspect.signature(controller_class).bind(None, None, None)
    except TypeError:
        raise InputError(
            f"The __init__ of the controller {name} must take (model, dt, gains). Give it those arguments, or remove "
            "it and do your own setup in the method `reset`."
        ) from None
    if controller_class.mode not in ("effort", "position"):
        raise InputError(f"{name}: {unknown_name('mode', str(controller_class.mode), ['effort', 'position'])}")
    return controller_class
