"""The report's figure of the objects."""

import numpy as np

from psmlab.analysis.reports.object_plots import objects_section
from psmlab.scenarios import PegTransfer
from psmlab.sim import Closed, Experiment, execute


def test_the_view_from_above_has_every_goal_even_if_the_tool_never_went_there():
    def close(loop):
        if loop.count > 1:
            raise Closed
        loop.batch = 10

    run = execute(Experiment.of(PegTransfer(), "ik"), watchers=[close])
    view = objects_section({"": run}, []).figure.axes[0]
    goals = 1e3 * np.array([prop.goal.center[:2] for prop in run.world.loose])
    low, high = np.transpose([view.get_xlim(), view.get_ylim()])
    assert len(goals) == 6 and ((low < goals) & (goals < high)).all()
