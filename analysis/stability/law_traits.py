"""Finding out whether a user's controller is random, and whether it really can control a batch of plants."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...common.arrays import Array, mean_square
from ...common.errors import InputError, SafetyStop
from ...common.schema import Schema
from ...controllers import BUILT_IN, BaseGains, Reference
from ...scenarios import Trajectory, World
from ...sim import Experiment, FastBackend
from ...sim.compiled.batched_law import BatchError, stack_gains
from ...sim.compiled.batched_loop import Batching
from ...sim.loop.backend import COMMAND, DQ, EFFORT, Q
from ...sim.reference.references import ArmReference, FrozenReference, PlannedReference
from .probing import SAFETY_DISABLED, controller_errors, in_free_space, trial_loop
from .random_laws import SLOWEST_GROWTH_SEEN
from .replay import inputs_on_reference, replay, replay_batch

_ROUNDING = 1e-9
"""The difference between two commands that counts as rounding, as a fraction of the joint's effort limit or scale."""
_BATCH_TOLERANCE = 1e-5
"""The difference that is allowed between a command in a batch and alone, as such a fraction."""
_CONSTANT_INPUT_SECONDS = 1.0
"""The time for which a controller gets the same input, to see whether its output varies at random, in seconds."""
_BATCH_ROWS = ((0.0, 1.0, 1.0), (0.03, -3.0, 0.8), (-0.02, 10.0, 1.3))
"""How the plants of a test batch differ: by an offset of the path, and factors on the tracking error and the gains."""
_MIXED_ROWS = (
    "A batch of one plant gives the right command, so the plants' rows are being mixed. Give a sum, a norm or a "
    "maximum `axis=-1, keepdims=True`, and choose for each plant with np.where, and not with `if`."
)
_WRONG_AXIS = (
    "In a batch the plants are on the first axis. Pick a joint with x[..., 2] and not x[2], and multiply by a matrix "
    "with np.matvec(matrix, x) and not matrix @ x."
)


class LawTraits(Schema):
    """What psmlab has found out about a controller, which decides how its loop is measured."""

    repeatable: bool = True
    """Whether two runs with the same settings and seeds gave the same commands."""
    random: bool = False
    """Whether the controller has noise of its own: it is not repeatable, or its output varies for a fixed input."""
    in_python: bool = False
    """Whether the controller runs as Python, and not as compiled code."""
    batching: Batching = "none"
    """What one instance of a `batched` controller in Python can handle: "none", "plants", or "plants and gains"."""

    def describe_randomness(self, uncertainty: float = 0.0) -> str:
        """Say what a random controller means for a verdict on its loop.

        Args:
            uncertainty: The standard error of the measured sensitivity, as a fraction, or zero if it is not known.

        Returns:
            Sentences for the verdict, or an empty string if the controller is not random.
        """
        if not self.random:
            return ""
        finding = (
            "The controller is random: its output varies even when its input does not."
            if self.repeatable
            else "The controller is not repeatable: two runs with the same settings gave different commands."
        )
        noise = f", and its noise makes them uncertain by about {max(uncertainty, 0.01):.0%}" if uncertainty else ""
        return (
            f"{finding} The margins are those of its mean behaviour{noise}. An instability that grows more slowly than "
            f"{SLOWEST_GROWTH_SEEN:.2g}/s would be missed."
        )

    def speed_advice(self) -> str:
        """Return a note on how the controller could be simulated faster, or an empty string if there is no way."""
        if self.in_python and self.batching == "none":
            return (
                "This controller runs in Python, on one plant at a time. If its code also works on arrays with a row "
                "for each plant, add `batched = True` to its class, which is several times faster."
            )
        return ""


def inspect_law(experiments: Iterable[Experiment]) -> LawTraits:
    """Find the traits of a controller, by running it on the scenario of each of the `experiments` in free space.

    A built-in controller is not run, since its traits are known.

    Raises:
        InputError: The controller raises an exception or returns an invalid command. Or it is `batched`, and does not
            give the same commands for a batch as for one plant.
    """
    found = [_inspect(experiment) for experiment in experiments]
    batching = min((traits.batching for traits in found), key=("none", "plants", "plants and gains").index)
    repeatable, random = all(traits.repeatable for traits in found), any(traits.random for traits in found)
    return found[0].replace(repeatable=repeatable, random=random, batching=batching)


def _inspect(experiment: Experiment) -> LawTraits:
    """Return the traits that the controller of one experiment shows on its scenario."""
    if experiment.controller_class in BUILT_IN.values():
        return LawTraits()
    path = replace(experiment.trajectory, world=World())
    experiment = in_free_space(experiment).following(path, safety=SAFETY_DISABLED)
    (rows, is_compiled), (again, _) = _run_on_one_plant(experiment), _run_on_one_plant(experiment)
    ticks = min(len(rows), len(again))
    difference = abs(rows[:ticks, COMMAND] - again[:ticks, COMMAND]) / _command_scale(experiment)
    repeatable = bool(difference.max() <= _ROUNDING)
    jitter = _jitter(experiment)
    traits = LawTraits(repeatable=repeatable, random=not repeatable or bool(jitter.any()), in_python=not is_compiled)
    if is_compiled or not experiment.controller_class.batched:
        return traits
    return traits.replace(batching=_BatchCheck(experiment, rows, jitter if traits.random else None).batching())


def _command_scale(experiment: Experiment) -> Array:
    """Return the (7,) size against which commands are compared: the effort limits, or the joints' scales."""
    model = experiment.model
    return model.mechanism.joint_scale if experiment.controller_class.mode == "position" else model.effort_limit


def _run_on_one_plant(experiment: Experiment) -> tuple[Array, bool]:
    """Run the experiment, and return the rows of its log until any divergence, and whether its law is compiled."""
    with trial_loop(experiment, FastBackend(), 2000) as loop:
        try:
            loop.start()
            while not loop.finished:
                loop.advance()
        except SafetyStop:
            if not loop.first.monitor.bound:  # no limit was passed, so the controller's output was invalid
                raise
        return loop.first.rows[: max(1, loop.count - 1)], bool(getattr(loop.first.controller, "compiled", False))


def _jitter(experiment: Experiment) -> Array:
    """Return the (7,) RMS change of the commands from tick to tick under a constant input, where it looks random.

    A change looks random if it reverses often, but not on every tick. It is zero for the other joints. The controller
    gets no memory, since what it has learnt about a path may itself be noisy.
    """
    point = Reference(experiment.trajectory.q[0], np.zeros(7), np.zeros(7))
    frozen = FrozenReference(point)
    inputs = inputs_on_reference(experiment, frozen.logged(np.arange(0, _CONSTANT_INPUT_SECONDS, experiment.dt)))
    inputs[:, 0] += 1e-3 * experiment.model.mechanism.joint_scale
    jitter = np.zeros(7)
    with suppress(Exception):  # a controller need not cope with an arm that ignores it
        changes = np.diff(replay(experiment.varied(memory={}), inputs, frozen), axis=0)[len(inputs) // 4 :]
        for joint, scale in enumerate(_command_scale(experiment)):
            signs = np.sign(changes[abs(changes[:, joint]) > 100 * _ROUNDING * scale, joint])
            if len(signs) >= 10 and 0.25 < np.mean(signs[1:] != signs[:-1]) < 0.9:
                jitter[joint] = np.sqrt(mean_square(changes))[joint]
    return jitter


class _BatchCheck:
    """A comparison of a `batched` controller's commands for a batch with those for each plant alone.

    The batch is made from the log `rows` of a run of `experiment` on one plant. Its plants differ as `_BATCH_ROWS`
    says. `jitter` is None for a controller that is not random, and otherwise what `_jitter` found.
    """

    def __init__(self, experiment: Experiment, rows: Array, jitter: Array | None) -> None:
        self._experiment = experiment
        self._jitter = jitter
        path = experiment.trajectory
        ticks = slice(len(rows))
        self._ahead: list[ArmReference] = []
        scale = experiment.model.mechanism.joint_scale
        inputs = []
        for offset, factor, _ in _BATCH_ROWS:
            q, dq = path.q + offset * scale, path.dq + offset * scale
            errors = factor * (rows[:, Q] - path.q[ticks]), factor * (rows[:, DQ] - path.dq[ticks])
            errors = errors[0].clip(-0.1 * scale, 0.1 * scale), errors[1].clip(-scale, scale)
            measured = q[ticks] + errors[0], dq[ticks] + errors[1], (1 + offset) * rows[:, EFFORT]
            inputs.append(np.stack([*measured, q[ticks], dq[ticks], path.ddq[ticks]], axis=1))
            self._ahead.append(PlannedReference(Trajectory(path.t, q, dq, path.ddq)))
        self._inputs = np.stack(inputs, axis=2)

    def batching(self) -> Batching:
        """Return what the controller can handle in a batch, or raise an `InputError` that explains why it cannot."""
        gains = self._experiment.full_gains
        with suppress(InputError):  # the gains' class may refuse the changed values
            each = [gains.with_numbers({k: f * v for k, v in gains.tunable().items()}) for *_, f in _BATCH_ROWS]
            if not self._mismatch(each, stack_gains(each)):
                return "plants and gains"
        if mismatch := self._mismatch([gains] * len(_BATCH_ROWS), gains):
            advice = _WRONG_AXIS if self._mismatch([gains], gains) else _MIXED_ROWS
            raise InputError(
                f"{self._experiment.controller_class.__name__} has batched = True, but does not act on a batch of "
                f"{len(_BATCH_ROWS)} plants as it does on each plant alone: {mismatch}. {advice} Or remove "
                "batched = True."
            )
        return "plants"

    def _mismatch(self, each: list[BaseGains], together: BaseGains) -> str:
        """Compare the first plants alone, with the gains in `each`, and in a batch with the gains `together`.

        Return a clause that describes the first difference, or an empty string if there is none.
        """
        experiment = self._experiment
        inputs, ahead = self._inputs[:, :, : len(each)], self._ahead[: len(each)]
        try:
            in_batch = replay_batch(experiment, inputs, ahead, together)
        except BatchError as error:
            return str(error)
        with controller_errors():
            alone = np.stack([replay(experiment, inputs[:, :, k], ahead[k], each[k]) for k in range(len(each))], axis=1)
            tolerance = _BATCH_TOLERANCE * np.maximum(_command_scale(experiment), abs(alone))
            if self._jitter is not None:  # the noise differs between a batch and one plant, so allow for its size
                repeat = replay(experiment, inputs[:, :, -1], ahead[-1], each[-1])
                tolerance = tolerance + 4 * np.maximum(abs(repeat - alone[:, -1]).max(axis=0), 4 * self._jitter)
        differs = ~np.isclose(in_batch, alone, rtol=0, atol=np.nan_to_num(tolerance), equal_nan=True)
        if not differs.any():
            return ""
        tick, plant, joint = np.argwhere(differs)[0]
        mechanism = experiment.model.mechanism
        name = mechanism.joint_names[joint]
        unit = (mechanism.joint_units if experiment.controller_class.mode == "position" else mechanism.effort_units)[
            joint
        ]
        return (
            f"at t = {tick * experiment.dt:.3f} s its command for the {name} of plant {plant} is "
            f"{in_batch[tick, plant, joint]:.6g} {unit} in the batch, and {alone[tick, plant, joint]:.6g} {unit} alone"
        )
