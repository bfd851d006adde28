"""The real software's transcripts. From tests/, `python -m conformance.transcripts [TRIAL...]` records them anew."""

import json
import re
import sys
from contextlib import closing
from pathlib import Path

import numpy as np

from support import confine_ros

from . import mtm_trials  # noqa: F401  (it adds to TRIALS)
from .benches import REAL_VERSION, RealDvrk
from .probe import Probe
from .trials import TRIALS

VERSIONS = ("2.3.1", "2.4")
TOLERANCE = 0.01
"""For every number. An unpowered arm sags for a time that differs from run to run."""


def path_of(version):
    return Path(__file__).with_name("transcripts") / f"{version}.json"


def stored(version):
    return json.loads(path_of(version).read_text())


def trials_for(version):
    return [name for name, trial in TRIALS.items() if version >= trial.since]


def real_dvrk(version, kind="PSM", insertion=0.12, manual_tool_detection=False, gc_file="exact"):
    """A bench, made as the served ones are."""
    assert version == REAL_VERSION
    if kind == "MTM":
        return RealDvrk(mtm="mtmr", gc_file=gc_file)
    if kind == "ECM":
        return RealDvrk(kinematic="ECM")
    return RealDvrk("--insertion", insertion, tool_detection="MANUAL" if manual_tool_detection else "AUTOMATIC")


def transcript_of(name, open_bench, version):
    trial = TRIALS[name]
    with closing(open_bench(version, **trial.setup)) as bench:
        probe = Probe(bench)
        trial(probe)
        return json.loads(json.dumps(probe.transcript))


def differences(found, recorded):
    """A line for each fact in which two transcripts of one trial differ."""
    for label in recorded | found:
        ours, theirs = found.get(label, {}), recorded.get(label, {})
        for key in theirs | ours:
            if not _agree(ours.get(key), theirs.get(key)):
                yield f"{label}: {key} is {ours.get(key)}, and on the real software {theirs.get(key)}"


def _agree(ours, theirs):
    if np.asarray(ours).dtype == np.asarray(theirs).dtype == float and np.shape(ours) == np.shape(theirs):
        return np.allclose(ours, theirs, rtol=0, atol=TOLERANCE)
    return ours == theirs


def record(names):
    path = path_of(REAL_VERSION)
    content = stored(REAL_VERSION) if path.exists() else {"topics": {}, "trials": {}}
    with closing(RealDvrk()) as dvrk:
        content["topics"] = dvrk.topics()
    if REAL_VERSION == "2.4":
        with closing(RealDvrk(mtm="mtmr")) as dvrk:
            content["topics of an MTM"] = dvrk.topics()
    for name in names or trials_for(REAL_VERSION):
        print(name, flush=True)
        content["trials"][name] = transcript_of(name, real_dvrk, REAL_VERSION)
        text = json.dumps(content, indent=1)
        on_one_line = re.sub(r"(?<=[\[,])\n {5,}|\n {4,}(?=\])", " ", text)  # each list, that is
        path.write_text(on_one_line.replace("[ ", "[").replace(" ]", "]") + "\n")


if __name__ == "__main__":
    confine_ros()
    record(sys.argv[1:])
