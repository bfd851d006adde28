"""Controllers by name, and users' own by `file.py:Class`."""

import inspect

from ..common.errors import InputError, unknown_name
from ..files.python import lasting_class_name, load_class
from ..files.python import where_raised as where_raised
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


def load_controller(name: str | type[Controller]) -> type[Controller]:
    """The class for a built-in name, or for `file.py:Class`. Loading a file runs it."""
    if not isinstance(name, str | type):
        raise InputError(f"A controller is given by its name or its class; got an instance of {type(name).__name__}.")
    if not isinstance(name, str):
        return _checked(name, name.__name__)
    if (plain := name.strip().lower().replace("_", "-")) in BUILT_IN:
        return BUILT_IN[plain]
    if not name.rpartition(":")[0].endswith(".py"):
        raise unknown_name("controller", name, [*BUILT_IN, "or your own as file.py:Class"])
    return _checked(load_class(name), name)


def controller_name(controller: str | type[Controller]) -> str:
    """A name that `load_controller` takes from any folder; or, for a class of a user's, just the class's name."""
    if isinstance(controller, str) and ".py:" in controller:
        return lasting_class_name(controller)
    found = load_controller(controller)
    return next((name for name, built_in in BUILT_IN.items() if built_in is found), found.__name__)


def _checked(found: type, name: str) -> type[Controller]:
    if not issubclass(found, Controller) or inspect.isabstract(found):
        raise InputError(f"{name} must derive from psmlab.controllers.Controller and define step(state, reference).")
    if not issubclass(found.Gains, BaseGains):
        raise InputError(f"The class Gains of {name} must derive from psmlab.controllers.BaseGains.")
    try:
        inspect.signature(found).bind(None, None, None)
    except TypeError:
        raise InputError(f"{name}: __init__ must take (model, dt, gains). Set things up in reset instead.") from None
    if found.mode not in ("effort", "position"):
        raise InputError(f"{name}: {unknown_name('mode', str(found.mode), ['effort', 'position'])}")
    return found
