"""A plain ROS 2 node, run by a Python that has rclpy and no psmlab. It prints the joints before and after a move."""

import json
import sys
import time

import rclpy
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import JointState

rclpy.init()
node, arm, heard, latest = rclpy.create_node("psmlab_test"), sys.argv[1], {}, {}


def hear(name, message):
    """`latest` has both topics at one moment, however far one of them is behind the other."""
    moment = heard.setdefault((message.header.stamp.sec, message.header.stamp.nanosec), {})
    moment[name] = message
    if len(moment) == 2:
        latest.update(moment)


node.create_subscription(JointState, f"/{arm}/measured_js", lambda message: hear("js", message), 10)
node.create_subscription(PoseStamped, f"/{arm}/measured_cp", lambda message: hear("cp", message), 10)
move = node.create_publisher(JointState, f"/{arm}/move_jp", 1)


def spin(seconds, done=lambda: False):
    end = time.monotonic() + seconds
    while time.monotonic() < end and not done():
        rclpy.spin_once(node, timeout_sec=0.05)


spin(20, lambda: len(latest) == 2 and move.get_subscription_count())
spin(0.5)
before = list(latest["js"].position)
move.publish(JointState(position=[0.2, -0.1, 0.15, 0.0, 0.0, 0.0]))
spin(2)
print(
    json.dumps(
        {
            "names": latest["js"].name,
            "before": before,
            "after": list(latest["js"].position),
            "z": latest["cp"].pose.position.z,
        }
    )
)
