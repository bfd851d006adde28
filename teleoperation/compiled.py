"""The compiled loop of a simulated MTM and a PSM on `fast`, which calls the same kernels as `Pair.exchange`."""

from typing import Any, NamedTuple

from ..common.arrays import Array
from ..common.jit import Record, inline, kernel, scratch
from ..controllers.base import Law as ControlLaw
from ..sim.compiled.kernels import Batch, Control, Plant, apply_command, control_tick, measure_tick
from ..sim.loop.monitor import NO_FAULT
from .channel import TO_MASTER, TO_TOOL
from .laws.base import HalfLaw
from .master_end import command_master, move_hand, read_master
from .messages import POSITION, ROTATION
from .pairing import (
    FOLLOWING,
    MASTER,
    MASTER_AT_TOOL,
    TOOL,
    TOOL_AT_MASTER,
    limit_feedback,
    receive_message,
    send_message,
    update_pair,
)
from .tool_end import command_tool, read_tool

FOLLOWING_COLUMN = 17
"""The column of a pair's own log that is 1 while the tool follows."""
LOG_COLUMNS = {
    "master_position": slice(0, 3),
    "master_rotation": slice(3, 12),
    "feedback_force": slice(12, 15),
    "gripper": 15,
    "clutch": 16,
    "following": FOLLOWING_COLUMN,
}
"""The signals that a pair adds to its PSM's log, with their columns in a row of the pair's own log."""
LOG_WIDTH = 18
_output = scratch(2, 3)


class Link(NamedTuple):
    """The state of a pair, as the kernels take it. Each record is given as its one-element array."""

    pair: Any
    """The `PAIR` record."""
    under_way: Array
    """The (2, slots, 10, 3) ring buffers of the messages in the channel, to the tool and to the master."""
    newest: Any
    """The (2, ticks) transpose of `Channel.newest_messages`."""
    log: Array
    """The pair's log, with a row for each tick."""


class End(NamedTuple):
    """One simulated arm of a pair, as the compiled loop takes it."""

    control: Control
    """The arm's controller and monitor."""
    plant: Plant
    """The simulated arm."""
    batch: Batch
    """The arm's references, noise and rows of the log, for the ticks to run."""
    observer: Any
    """The record of the momentum observer."""
    state: Any
    """The `MASTER_END` or `TOOL_END` record."""


@kernel
def before_master_half(link: Link, tick: int) -> None:
    """Receive the tool's message, and let the pair's logic act on the handle, which must have been read."""
    pair = link.pair[0]
    receive_message(pair.messages[TOOL_AT_MASTER], link.under_way[TO_MASTER], tick, link.newest[TO_MASTER], pair.dt)
    update_pair(pair)


@kernel
def between_halves(link: Link, tick: int, force: Array) -> None:
    """Cap the law's (2, 3) `force`, send the master's message, log the tick, and receive what arrives at the tool."""
    pair = link.pair[0]
    limit_feedback(pair, force)
    send_message(pair.messages[MASTER], link.under_way[TO_TOOL], tick)
    _log_tick(pair, link.log[tick])
    receive_message(pair.messages[MASTER_AT_TOOL], link.under_way[TO_TOOL], tick, link.newest[TO_TOOL], pair.dt)


@inline
def _log_tick(pair: Record, row: Array) -> None:
    """Write the signals of `LOG_COLUMNS` to one `row` of the pair's log."""
    for i in range(3):
        row[i], row[12 + i] = pair.handle[POSITION, i], pair.feedback[0, i]
        for j in range(3):
            row[3 + 3 * i + j] = pair.handle[ROTATION + j, i]
    row[15], row[16], row[17] = pair.gripper, pair.clutch, pair.state == FOLLOWING


@kernel
def run_pair_batch(
    master_half: HalfLaw, tool_half: HalfLaw, gains: Array, memory: Array, link: Link, script: Array,
    master_law: ControlLaw, master: End, tool_law: ControlLaw, tool: End,
) -> int:  # fmt: skip
    """Run the ticks of the arms' batches, and return how many were measured. It stops once a monitor has a fault.

    `gains` and `memory` are those of the teleoperation law, and `script` is the operator's, for the whole run.
    """
    pair, output = link.pair[0], _output()
    master_monitor, tool_monitor = master.control.monitor[0], tool.control.monitor[0]
    master_monitor.cause = tool_monitor.cause = NO_FAULT
    for k in range(len(tool.batch.rows)):
        tick = tool.batch.first + k
        measure_tick(tool.plant, tool.batch, pair.dt, k)
        measure_tick(master.plant, master.batch, pair.dt, k)
        master_row, tool_row = master.batch.rows[k], tool.batch.rows[k]

        move_hand(master.state[0], pair, master.plant.drives[0], script[tick])
        read_master(master.control.controller_model[0], master.observer[0], master.state[0], pair, master_row)
        before_master_half(link, tick)
        master_half(gains, memory, pair.dt, pair.messages[MASTER], pair.messages[TOOL_AT_MASTER], output)
        between_halves(link, tick, output)
        references = master.batch
        command_master(
            master.state[0], pair, master_row, master.control.memory, references.q_ref[k], references.dq_ref[k]
        )

        model, references = tool.control.controller_model[0], tool.batch
        read_tool(model, tool.observer[0], pair, tool_row)
        tool_half(gains, memory, pair.dt, pair.messages[TOOL], pair.messages[MASTER_AT_TOOL], output)
        command_tool(
            model, tool.state[0], pair, output, references.q_ref[k], references.dq_ref[k], references.ddq_ref[k]
        )
        send_message(pair.messages[TOOL], link.under_way[TO_MASTER], tick)

        control_tick(tool_law, tool.control, tool.plant, tool.batch, k)
        control_tick(master_law, master.control, master.plant, master.batch, k)
        tool_goes_on = apply_command(tool_monitor, tool.control.command, tool.plant, tool_row)
        master_goes_on = apply_command(master_monitor, master.control.command, master.plant, master_row)
        if not (tool_goes_on and master_goes_on):
            return k + 1
    return len(tool.batch.rows)
