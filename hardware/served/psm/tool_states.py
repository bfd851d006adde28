"""The part of a PSM's state machine that detects its tool and engages it."""

from collections.abc import Callable
from typing import Any

from ...transports.ending import Time
from ..operating import OperatingStates, StateListener
from ..quirks import Quirks


class ToolStates(OperatingStates):
    """The state machine of a simulated PSM, which also detects and engages a tool of the type `tool_type`.

    To engage a tool is to couple it to the arm's four drive discs. A PSM with a tool counts as homed only once that
    tool is engaged. Until then its joint state lists seven actuators, and it reports no jaw.
    """

    def __init__(
        self, emit: Callable[[str, Any], None], clock: Time, arm: StateListener, tool_type: str, quirks: Quirks
    ) -> None:
        super().__init__(emit, clock, arm)
        self._served_type = tool_type
        self._manual_detection = quirks.manual_tool_detection
        self.has_tool = self._tool_is_new = quirks.tool
        self.tool_engaged = self._adapter_engaged = self._type_requested = False
        self._type_known = not self._manual_detection

    @property
    def tool_type(self) -> str:
        """The tool's type as the arm reports it. It is empty with no tool, or while the type is not yet known."""
        return self._served_type if self.has_tool and self._type_known else ""

    def emulate_tool(self, present: bool) -> None:
        """Simulate mounting the tool if `present` is true, or else removing it, for the topic `emulate_tool_present`.

        In both cases the tool no longer counts as engaged with the arm's drive discs.
        """
        self.has_tool = self._tool_is_new = present
        self.tool_engaged = self._type_requested = False
        self._type_known = not self._manual_detection
        self._emit("tool_type", self.tool_type)
        if self.phase == "ENGAGING_TOOL":
            self.enter("HOMED")

    def emulate_adapter(self) -> None:
        """Make the arm engage its sterile adapter again, as a message on `emulate_adapter_present` does.

        The message's value makes no difference, since the dVRK also reads the adapter's own switch.
        """
        self._adapter_engaged = False

    def set_tool_type(self, tool_type: str) -> None:
        """Handle a `set_tool_type` message, with which the user answers the arm's request for the type of its tool.

        The simulated tool cannot be changed. So if `tool_type` names another tool, it is dropped and an error is
        published. If the arm has made no request, the message is dropped with a warning.
        """
        if not self._type_requested:
            self._emit("warning", "set_tool_type was dropped: the arm has not asked for its tool's type")
        elif tool_type.partition("[")[0] != self._served_type.partition("[")[0]:
            self._emit(
                "error",
                (
                    f"set_tool_type was dropped: the served tool is {self._served_type}; to simulate another tool, "
                    "restart `psmlab serve` with --instrument"
                ),
            )
        else:
            self._type_known = True
            self._type_requested = False
            self._emit("tool_type", self.tool_type)

    def finish_engaging(self) -> None:
        """Record that the drive discs have coupled to the tool, and enter the dVRK's internal state TOOL_ENGAGED."""
        self.enter("TOOL_ENGAGED")
        self.tool_engaged = True
        self._tool_is_new = False

    def _truly_homed(self) -> bool:
        """Return whether the simulated PSM is homed at this moment, which its published `is_homed` may not show yet.

        The arm must know its joint positions. If it has a tool, its drive discs must also have engaged the sterile
        adapter and that tool.
        """
        return self.encoders_valid and (not self.has_tool or (self._adapter_engaged and self.tool_engaged))

    def _unhome(self) -> None:
        """Carry out the state command `unhome`.

        An arm with no tool forgets its encoders' calibration. An arm with a tool keeps the calibration, and only marks
        the tool as not engaged. It then engages the tool again by itself.
        """
        if self.has_tool:
            self.tool_engaged = False
        else:
            super()._unhome()

    def _next_phase(self) -> str | None:
        """Return the dVRK's next internal state, such as "ENGAGING_TOOL", if it is time to enter it; or else None.

        After homing, a PSM with a tool goes on to couple its drive discs to the sterile adapter, and then to the tool.
        """
        if self.phase == "TOOL_ENGAGED":
            return "HOMED"
        if self.phase != "HOMED" or not self.has_tool:
            return super()._next_phase()
        if not self._adapter_engaged:  # with a tool in place nothing moves, and the arm is only busy for a moment
            self.is_homed = False
            self.set_busy(True)
            self._adapter_engaged = True
            return "HOMED"
        if not self._type_known and not self._type_requested:
            self._type_requested = True
            self._emit("tool_type_request", None)
            self._emit("warning", "the tool's type is needed: send it on set_tool_type")
        if self.tool_engaged or not self._type_known:
            return None
        if self._tool_is_new:
            return "ENGAGING_TOOL"
        self.set_control("UNDEFINED", "UNDEFINED")  # after `unhome`, it is engaged again at once
        self.set_busy(True)
        self.finish_engaging()
        return None
