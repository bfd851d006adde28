"""Controllers by name, and users' own by `file.py:Class`."""

import inspect
import sys
import traceback
from pathlib import Path
from types import ModuleType

from ..common.errors import InputError, unknown_name
from ..files.text import read_text
from .active_inference import ActiveInference
from .base import Controller
from .computed_torque import ComputedTorque
from .feedforward import Feedforward
from .gains import BaseGains
from .ik import InverseKinematics
from .pid import Pid

BUILT_IN: dict[str, type[Controller]] = {
    "ik": InverseKinematics,
    "computed-torque": ComputedTorque,
    "pid": Pid,
    "feedforward": Feedforward,
    "active-inference": ActiveInference,
}


def load_controller(name: str | type[Controller]) -> type[Controller]:
    """The class for a built-in name, or for `file.py:Class`. Loading a file runs it."""
    if not isinstance(name, str):
        return _checked(name, name.__name__)
    if (plain := name.strip().lower().replace("_", "-")) in BUILT_IN:
        return BUILT_IN[plain]
    file, _, class_name = name.rpartition(":")
    if not file.endswith(".py"):
        raise unknown_name("controller", name, [*BUILT_IN, "or your own as file.py:Class"])
    classes = {key: value for key, value in vars(_run_file(Path(file))).items() if inspect.isclass(value)}
    if class_name not in classes:
        raise InputError(f"{file}: {unknown_name('class', class_name, classes)}")
    return _checked(classes[class_name], name)


def controller_name(controller: str | type[Controller]) -> str:
    """A name that `load_controller` takes from any folder; or, for a class of a user's, just the class's name."""
    if isinstance(controller, str) and ".py:" in controller:
        file, _, class_name = controller.rpartition(":")
        return f"{Path(file).absolute()}:{class_name}"
    found = load_controller(controller)
    return next((name for name, built_in in BUILT_IN.items() if built_in is found), found.__name__)


def where_raised(error: BaseException) -> str:
    """An exception in one line, with the last place that it passed outside installed libraries."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = str(Path(__file__).parents[1] / "controllers")
    outside = [frame for frame in frames if "site-packages" not in frame.filename and ours not in frame.filename]
    place = f" ({Path(outside[-1].filename).name}, line {outside[-1].lineno})" if outside else ""
    return f"{type(error).__name__}: {error}{place}"


def _run_file(path: Path) -> ModuleType:
    source = read_text(path)
    module = ModuleType(f"psmlab_user_{path.stem}")
    module.__file__ = str(path.absolute())
    sys.modules[module.__name__] = module
    if (folder := str(path.absolute().parent)) not in sys.path:
        sys.path.append(folder)  # so that it can import its neighbours, as a script could
    try:
        exec(compile(source, module.__file__, "exec"), vars(module))
    except Exception as error:
        raise InputError(f"{path} failed to load: {where_raised(error)}") from None
    return module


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
