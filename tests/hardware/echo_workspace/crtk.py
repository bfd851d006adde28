"""A stand-in for a ROS 1 workspace, in plain Python 3.8, to try the helper where there is no ROS.

What is published goes to this process's own subscribers of that topic, and to the file named by ECHO_LOG.
"""

import json
import os
import sys
import time
from types import SimpleNamespace


def message(**fields):
    def begin(self, **given):
        for key, make in fields.items():
            setattr(self, key, given[key] if key in given else make())

    return type("Message", (), {"__slots__": tuple(fields), "__init__": begin})


Header = message(seq=int, stamp=message(secs=int, nsecs=int), frame_id=str)
MODULES = {
    "rospy": {"init_node": lambda *_, **__: None, "signal_shutdown": lambda _: None},
    "rosgraph": {"is_master_online": lambda: "ECHO_NO_MASTER" not in os.environ},
    "std_msgs.msg": {"Empty": message()},
    "sensor_msgs.msg": {
        "JointState": message(header=Header, name=list, position=list, velocity=list, effort=list),
        "Joy": message(header=Header, axes=list, buttons=list),
    },
    "crtk_msgs.msg": {"OperatingState": message(header=Header, state=str, is_homed=bool, is_busy=bool)},
}
sys.modules.update({name: SimpleNamespace(**content) for name, content in MODULES.items()})


class ral:
    def __init__(self, node_name, namespace, node):
        self._callbacks = {}

    @staticmethod
    def ros_version():
        return 1

    def spin(self):
        pass

    def to_sec(self, message):
        return message.header.stamp.secs + 1e-9 * message.header.stamp.nsecs

    def subscriber(self, topic, kind, callback, *_, **__):
        self._callbacks[topic] = callback
        return SimpleNamespace(unregister=lambda: self._callbacks.pop(topic), get_num_connections=lambda: 1)

    def publisher(self, topic, *_):
        def publish(message):
            self._callbacks.get(topic, id)(message)
            if "ECHO_LOG" in os.environ:
                with open(os.environ["ECHO_LOG"], "a") as log:  # noqa: PTH123
                    parts = [getattr(message, part, []) for part in ("position", "velocity")]
                    print(json.dumps([time.time(), topic, *parts]), file=log)

        return SimpleNamespace(publish=publish, get_num_connections=lambda: int(topic in self._callbacks))
