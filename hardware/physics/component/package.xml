<?xml version="1.0"?>
<package format="3">
  <name>psmlab_physics</name>
  <version>1.0.0</version>
  <description>Runs a dVRK PSM on psmlab's simulated physics, in place of its controller.</description>
  <maintainer email="psmlab@example.org">The psmlab project</maintainer>
  <license>MIT</license>
  <depend>cisst</depend>
  <export>
    <build_type condition="$ROS_VERSION == 1">catkin</build_type>
    <build_type condition="$ROS_VERSION != 1">cmake</build_type>
  </export>
</package>
