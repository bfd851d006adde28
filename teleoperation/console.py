"""The couplings that join a loop's PSMs to their masters, simulated or not."""

from collections.abc import Sequence

from ..scenarios.stored_runs import TELEOPERATION
from ..sim import Experiment
from ..sim.scene.coupling import Coupling
from .camera import CameraPedal
from .logged_master import LoggedMaster
from .master import Master
from .master_end import MASTER_CONTROLLER
from .pair import Pair, SimulatedPair


class SimulatedConsole(Coupling):
    """The coupling of PSMs to simulated MTMs, which the operator moves."""

    def __init__(self, pairs: Sequence[SimulatedPair]) -> None:
        self.pairs = pairs
        """Each MTM with its PSM."""

    def begin(self) -> None:
        """Put the operator's hands on the handles."""
        for pair in self.pairs:
            pair.begin()

    def exchange(self) -> None:
        """Run each pair for one tick."""
        for pair in self.pairs:
            pair.exchange()

    def run_compiled(self, ticks: int) -> bool:
        """Run whole ticks in compiled code if there is one pair and it can, and return whether they were run."""
        return len(self.pairs) == 1 and self.pairs[0].run_compiled(ticks)


class DeviceConsole(Coupling):
    """The coupling of PSMs to a `Master`, which is a device or a recording."""

    def __init__(
        self, master: Master, pairs: Sequence[Pair], planned: Sequence[Experiment], camera: CameraPedal | None = None
    ) -> None:
        self.master = master
        """The source of the masters' states."""
        self.planned = planned
        """The experiment of each pair's PSM, with the motion that its scenario plans."""
        self.camera = camera
        """What the camera pedal does to the endoscope, or None if the pedal only holds the tools."""
        self.pairs = pairs
        """Each master with its PSM."""
        self._logged: dict[int, LoggedMaster] = {}  # by the number of the pair

    def begin(self) -> None:
        """Prepare the master, and start it."""
        self.master.prepare(self.pairs[0].settings, self.planned)
        for number, (name, pair) in enumerate(zip(self.master.names, self.pairs, strict=True)):
            pair.state.array["must_align"] = self.master.can_align
            if name in self.master.models:
                arm = self._logged[number] = LoggedMaster(name.replace("/", "_"), self.master.models[name], pair.tool)
                arm.extra_settings[TELEOPERATION] = pair.tool.extra_settings[TELEOPERATION]
                arm.extra_settings["controller"] = MASTER_CONTROLLER
                arm.extra_signals = pair.console_signals_at
        self.found_arms = list(self._logged.values())
        self.master.start(self.pairs[0].tool.experiment.dt)

    def exchange(self) -> None:
        """Read the masters, run each pair for one tick, and send the masters their commands."""
        for pair in self.pairs:  # a run that is stopped or interrupted nearly always ends while it waits for the master
            pair.repeat_last_tick()
        states = self.master.read(self.pairs[0].tool.t)
        if self.camera:
            self.camera.update(states)
        for pair, state in zip(self.pairs, states, strict=True):
            pair.read(state)
            pair.exchange()
        self.master.send([pair.master_command() for pair in self.pairs])
        for number, arm in self._logged.items():
            arm.listener.joints[:] = states[number].joints

    def stop(self) -> None:
        """Release the master."""
        self.master.stop()
