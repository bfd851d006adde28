<?xml version="1.0"?>
<robot name="psm">
  <!-- Written by psmlab from models/geometry.py. The base frame's origin is the RCM. -->
  <material name="shell">
    <color rgba="0.86 0.87 0.88 1" />
  </material>
  <material name="frame">
    <color rgba="0.42 0.46 0.52 1" />
  </material>
  <material name="steel">
    <color rgba="0.7 0.72 0.76 1" />
  </material>
  <material name="dark">
    <color rgba="0.13 0.14 0.16 1" />
  </material>
  <material name="slate">
    <color rgba="0.27 0.34 0.44 1" />
  </material>
  <material name="blue">
    <color rgba="0.13 0.36 0.66 1" />
  </material>
  <material name="brass">
    <color rgba="0.76 0.6 0.28 1" />
  </material>
  <link name="base">
    <inertial>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <mass value="0" />
      <inertia ixx="0" iyy="0" izz="0" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 -0.7475 -0.04" rpy="0 0 0" />
      <geometry>
        <box size="0.16 0.045 0.22" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0 -0.7205 0" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.06" length="0.009" />
      </geometry>
      <material name="frame" />
    </visual>
    <collision>
      <origin xyz="0 -0.726 -0.041" rpy="0 0 0" />
      <geometry>
        <box size="0.174 0.096 0.23" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 -0.644 -0.1145" rpy="0 0 0" />
      <geometry>
        <box size="0.174 0.068 0.083" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 -0.515 -0.148" rpy="0 0 0" />
      <geometry>
        <box size="0.08 0.19 0.016" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 -0.398 -0.1065" rpy="0.993237207782882 0 0" />
      <geometry>
        <box size="0.08 0.106230881 0.016" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 -0.3735 -0.0345" rpy="0 0 0" />
      <geometry>
        <box size="0.08 0.011 0.099" />
      </geometry>
    </collision>
  </link>
  <link name="yaw_link">
    <inertial>
      <origin xyz="0 0.516 0" rpy="0 0 0" />
      <mass value="5" />
      <inertia ixx="0.2458" iyy="0.015" izz="0.2458" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 -0.1965 0" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.025" length="0.015" />
      </geometry>
      <material name="dark" />
    </visual>
    <visual>
      <origin xyz="0 -0.19 -0.016" rpy="0 0 0" />
      <geometry>
        <box size="0.124 0.016 0.058" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0.054 -0.0335 -0.016" rpy="0 0 0" />
      <geometry>
        <box size="0.016 0.259 0.07" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0.054 -0.163 -0.016" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.035" length="0.016" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0.054 0.096 -0.016" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.035" length="0.016" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="-0.054 -0.0335 -0.016" rpy="0 0 0" />
      <geometry>
        <box size="0.016 0.259 0.07" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="-0.054 -0.163 -0.016" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.035" length="0.016" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="-0.054 0.096 -0.016" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.035" length="0.016" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0.0735 0 0" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.027" length="0.023" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.0735 0 0" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.027" length="0.023" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0 0 0" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.008" length="0.174" />
      </geometry>
      <material name="dark" />
    </visual>
    <visual>
      <origin xyz="0 0.096 0" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.008" length="0.13" />
      </geometry>
      <material name="dark" />
    </visual>
    <collision>
      <origin xyz="0 -0.0105 -0.031" rpy="0 0 0" />
      <geometry>
        <box size="0.174 0.307 0.088" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 -0.0105 -0.0925" rpy="0 0 0" />
      <geometry>
        <box size="0.174 0.229 0.035" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 -0.0105 -0.1205" rpy="0 0 0" />
      <geometry>
        <box size="0.146 0.147 0.021" />
      </geometry>
    </collision>
  </link>
  <joint name="yaw" type="revolute">
    <parent link="base" />
    <child link="yaw_link" />
    <origin xyz="0 -0.516 0" rpy="0 0 0" />
    <axis xyz="0 -1 0" />
    <limit lower="-1.588" upper="1.588" effort="300" velocity="1.570796" />
  </joint>
  <link name="back_link">
    <inertial>
      <origin xyz="0 -0.04 0" rpy="0 0 0" />
      <mass value="0.2" />
      <inertia ixx="0.003" iyy="0.003" izz="0.0003" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0365 -0.04009 0.01631" rpy="1.5707963267949 0 0" />
      <geometry>
        <box size="0.013 0.33262 0.04" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0.0365 -0.04009 -0.15" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.02" length="0.013" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0.0365 -0.04009 0.18262" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.02" length="0.013" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.0365 -0.04009 0.01631" rpy="1.5707963267949 0 0" />
      <geometry>
        <box size="0.013 0.33262 0.04" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.0365 -0.04009 -0.15" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.02" length="0.013" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.0365 -0.04009 0.18262" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.02" length="0.013" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0.0365 -0.020045 0" rpy="0 0 0" />
      <geometry>
        <box size="0.013 0.04009 0.046" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0.0365 -0.04009 0" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.023" length="0.013" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0.0365 0 0" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.023" length="0.013" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.0365 -0.020045 0" rpy="0 0 0" />
      <geometry>
        <box size="0.013 0.04009 0.046" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.0365 -0.04009 0" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.023" length="0.013" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.0365 0 0" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.023" length="0.013" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0 -0.04009 -0.165" rpy="0 0 0" />
      <geometry>
        <box size="0.06 0.03 0.006" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0 -0.04009 0.14454" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.005" length="0.092" />
      </geometry>
      <material name="dark" />
    </visual>
    <visual>
      <origin xyz="0 -0.04009 0.18262" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.005" length="0.092" />
      </geometry>
      <material name="dark" />
    </visual>
    <collision>
      <origin xyz="0 -0.0245 0.0935" rpy="1.82578577896548 0 0" />
      <geometry>
        <box size="0.086 0.218050453 0.033" />
      </geometry>
    </collision>
  </link>
  <joint name="pitch" type="revolute">
    <parent link="yaw_link" />
    <child link="back_link" />
    <origin xyz="0 0 0" rpy="0 0 0" />
    <axis xyz="-1 0 0" />
    <limit lower="-0.925025" upper="0.925025" effort="300" velocity="1.570796" />
  </joint>
  <link name="front_link">
    <inertial>
      <origin xyz="0 -0.02 0.07" rpy="0 0 0" />
      <mass value="0.1" />
      <inertia ixx="0.0003" iyy="0.0003" izz="5e-05" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.019 -0.020045 0.07227" rpy="1.84135776156377 0 0" />
      <geometry>
        <box size="0.012 0.149996732 0.026" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0.019 0 0" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.013" length="0.012" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0.019 -0.04009 0.14454" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.013" length="0.012" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.019 -0.020045 0.07227" rpy="1.84135776156377 0 0" />
      <geometry>
        <box size="0.012 0.149996732 0.026" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.019 0 0" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.013" length="0.012" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.019 -0.04009 0.14454" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.013" length="0.012" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0 -0.04009 0.14454" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.005" length="0.056" />
      </geometry>
      <material name="dark" />
    </visual>
    <collision>
      <origin xyz="0 -0.0295 0.0755" rpy="1.8425884854696 0 0" />
      <geometry>
        <box size="0.086 0.189973682 0.034" />
      </geometry>
    </collision>
  </link>
  <joint name="pitch_front" type="revolute">
    <parent link="yaw_link" />
    <child link="front_link" />
    <origin xyz="0 0.096 0" rpy="0 0 0" />
    <axis xyz="-1 0 0" />
    <limit lower="-0.975025" upper="0.975025" effort="300" velocity="1.570796" />
    <mimic joint="pitch" multiplier="1" offset="0" />
  </joint>
  <link name="bottom_link">
    <inertial>
      <origin xyz="0 0.258 0" rpy="0 0 0" />
      <mass value="0.2" />
      <inertia ixx="0.0045" iyy="2e-05" izz="0.0045" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 0.258 0" rpy="0 0 0" />
      <geometry>
        <box size="0.022 0.516 0.019" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0 0 0" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.0095" length="0.022" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0 0.516 0" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.0095" length="0.022" />
      </geometry>
      <material name="shell" />
    </visual>
    <collision>
      <origin xyz="0 0.14859 0.00896" rpy="0 0 0" />
      <geometry>
        <box size="0.042 0.335 0.031" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0.15009 0.04146" rpy="0 0 0" />
      <geometry>
        <box size="0.042 0.226 0.034" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.0015 0.38859 0.00896" rpy="0 0 0" />
      <geometry>
        <box size="0.097 0.275 0.031" />
      </geometry>
    </collision>
  </link>
  <joint name="pitch_bottom" type="revolute">
    <parent link="back_link" />
    <child link="bottom_link" />
    <origin xyz="0 -0.04009 0.14454" rpy="0 0 0" />
    <axis xyz="-1 0 0" />
    <limit lower="-0.975025" upper="0.975025" effort="300" velocity="1.570796" />
    <mimic joint="pitch" multiplier="-1" offset="0" />
  </joint>
  <link name="top_link">
    <inertial>
      <origin xyz="0 0.258 0" rpy="0 0 0" />
      <mass value="0.2" />
      <inertia ixx="0.0045" iyy="2e-05" izz="0.0045" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 0.258 0" rpy="0 0 0" />
      <geometry>
        <box size="0.022 0.516 0.019" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0 0 0" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.0095" length="0.022" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0 0.516 0" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.0095" length="0.022" />
      </geometry>
      <material name="shell" />
    </visual>
    <collision>
      <origin xyz="0 0.15359 0.00388" rpy="0 0 0" />
      <geometry>
        <box size="0.026 0.345 0.023" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.003 0.42609 0.00388" rpy="0 0 0" />
      <geometry>
        <box size="0.092 0.2 0.023" />
      </geometry>
    </collision>
  </link>
  <joint name="pitch_top" type="revolute">
    <parent link="back_link" />
    <child link="top_link" />
    <origin xyz="0 -0.04009 0.18262" rpy="0 0 0" />
    <axis xyz="-1 0 0" />
    <limit lower="-0.975025" upper="0.975025" effort="300" velocity="1.570796" />
    <mimic joint="pitch" multiplier="-1" offset="0" />
  </joint>
  <link name="end_link">
    <inertial>
      <origin xyz="0 0.04009 -0.14454" rpy="0 0 0" />
      <mass value="5" />
      <inertia ixx="13.87" iyy="13.7647" izz="0.706" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.017 -0.00091 0.01896" rpy="0 0 0" />
      <geometry>
        <box size="0.008 0.026 0.071" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.017 -0.00091 0.01896" rpy="0 0 0" />
      <geometry>
        <box size="0.008 0.026 0.071" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0 0 0" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.005" length="0.048" />
      </geometry>
      <material name="dark" />
    </visual>
    <visual>
      <origin xyz="0 0 0.03808" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.005" length="0.048" />
      </geometry>
      <material name="dark" />
    </visual>
    <visual>
      <origin xyz="0 0.01709 0.15396" rpy="0 0 0" />
      <geometry>
        <box size="0.042 0.01 0.473" />
      </geometry>
      <material name="slate" />
    </visual>
    <visual>
      <origin xyz="0 0.02709 -0.07354" rpy="0 0 0" />
      <geometry>
        <box size="0.018 0.01 0.018" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0 0.04009 -0.07154" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.011" length="0.03" />
      </geometry>
      <material name="steel" />
    </visual>
    <visual>
      <origin xyz="0 0.04009 -0.12554" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.0053" length="0.078" />
      </geometry>
      <material name="steel" />
    </visual>
    <visual>
      <origin xyz="0 0.04009 -0.14454" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.0056" length="0.004" />
      </geometry>
      <material name="dark" />
    </visual>
    <collision>
      <origin xyz="0.0035 -0.00641 0.22896" rpy="0 0 0" />
      <geometry>
        <box size="0.079 0.041 0.417" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.003 -0.00041 -0.02354" rpy="0 0 0" />
      <geometry>
        <box size="0.084 0.053 0.088" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0.04009 -0.07154" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.014" length="0.03" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0.04009 -0.12554" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.0056" length="0.078" />
      </geometry>
    </collision>
  </link>
  <joint name="pitch_end" type="revolute">
    <parent link="bottom_link" />
    <child link="end_link" />
    <origin xyz="0 0.516 0" rpy="0 0 0" />
    <axis xyz="-1 0 0" />
    <limit lower="-0.975025" upper="0.975025" effort="300" velocity="1.570796" />
    <mimic joint="pitch" multiplier="1" offset="0" />
  </joint>
  <link name="insertion_link">
    <inertial>
      <origin xyz="0 0 -0.2159" rpy="0 0 0" />
      <mass value="2" />
      <inertia ixx="0.2877" iyy="0.09508" izz="0.2418" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 -0.01425 0.007" rpy="0 0 0" />
      <geometry>
        <box size="0.052 0.0065 0.098" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0 0.0005 0.009" rpy="0 0 0" />
      <geometry>
        <box size="0.06 0.023 0.09" />
      </geometry>
      <material name="blue" />
    </visual>
    <visual>
      <origin xyz="0 0.014 0.008" rpy="0 0 0" />
      <geometry>
        <box size="0.036 0.004 0.068" />
      </geometry>
      <material name="shell" />
    </visual>
    <collision>
      <origin xyz="0 -0.006 0.0072" rpy="0 0 0" />
      <geometry>
        <box size="0.07 0.044 0.1" />
      </geometry>
    </collision>
  </link>
  <joint name="insertion" type="prismatic">
    <parent link="end_link" />
    <child link="insertion_link" />
    <origin xyz="0 0.04009 0.28726" rpy="0 0 0" />
    <axis xyz="0 0 -1" />
    <limit lower="0" upper="0.24" effort="300" velocity="0.2" />
  </joint>
  <link name="counterweight">
    <inertial>
      <origin xyz="0 0 -0.18" rpy="0 0 0" />
      <mass value="0.2" />
      <inertia ixx="0.0001" iyy="0.0001" izz="0.0001" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 -0.0055 -0.144" rpy="0 0 0" />
      <geometry>
        <box size="0.059 0.033 0.032" />
      </geometry>
      <material name="brass" />
    </visual>
    <collision>
      <origin xyz="0 9e-05 -0.14" rpy="0 0 0" />
      <geometry>
        <box size="0.06 0.046 0.04" />
      </geometry>
    </collision>
  </link>
  <joint name="weight_slide" type="prismatic">
    <parent link="back_link" />
    <child link="counterweight" />
    <origin xyz="0 -0.04009 0" rpy="0 0 0" />
    <axis xyz="0 0 1" />
    <limit lower="-0.05" upper="0.29" effort="300" velocity="0.2" />
    <mimic joint="insertion" multiplier="1" offset="0" />
  </joint>
  <link name="roll_link">
    <inertial>
      <origin xyz="0 0 -0.2081" rpy="0 0 0" />
      <mass value="1" />
      <inertia ixx="1.192" iyy="1.192" izz="0.0009" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 0 -0.2222" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.004" length="0.372" />
      </geometry>
      <material name="dark" />
    </visual>
    <visual>
      <origin xyz="0 0 -0.4101" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.004" length="0.0038" />
      </geometry>
      <material name="steel" />
    </visual>
    <visual>
      <origin xyz="0.00295 0 -0.415" rpy="0 0 0" />
      <geometry>
        <box size="0.0011 0.0036 0.006" />
      </geometry>
      <material name="steel" />
    </visual>
    <visual>
      <origin xyz="-0.00295 0 -0.415" rpy="0 0 0" />
      <geometry>
        <box size="0.0011 0.0036 0.006" />
      </geometry>
      <material name="steel" />
    </visual>
    <visual>
      <origin xyz="0 0 -0.4162" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.0006" length="0.0076" />
      </geometry>
      <material name="dark" />
    </visual>
    <collision>
      <origin xyz="0 0 -0.2222" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.004" length="0.372" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0 -0.4101" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.004" length="0.0038" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.00295 0 -0.415" rpy="0 0 0" />
      <geometry>
        <box size="0.0011 0.0036 0.006" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.00295 0 -0.415" rpy="0 0 0" />
      <geometry>
        <box size="0.0011 0.0036 0.006" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0 -0.4162" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.0006" length="0.0076" />
      </geometry>
    </collision>
  </link>
  <joint name="roll" type="revolute">
    <parent link="insertion_link" />
    <child link="roll_link" />
    <origin xyz="0 0 0" rpy="0 0 0" />
    <axis xyz="0 0 -1" />
    <limit lower="-4.53786" upper="4.53786" effort="20" velocity="18.849556" />
  </joint>
  <link name="wrist_pitch_link">
    <inertial>
      <origin xyz="0 0 -0.00455" rpy="0 0 0" />
      <mass value="1" />
      <inertia ixx="0.0028" iyy="0.0008" izz="0.0028" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 0 0" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.0028" length="0.0042" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0 0.0019 -0.00535" rpy="0 0 0" />
      <geometry>
        <box size="0.0036 0.001 0.0107" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0 -0.0019 -0.00535" rpy="0 0 0" />
      <geometry>
        <box size="0.0036 0.001 0.0107" />
      </geometry>
      <material name="frame" />
    </visual>
    <collision>
      <origin xyz="0 0 0" rpy="0 1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.0028" length="0.0042" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0.0019 -0.00535" rpy="0 0 0" />
      <geometry>
        <box size="0.0036 0.001 0.0107" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 -0.0019 -0.00535" rpy="0 0 0" />
      <geometry>
        <box size="0.0036 0.001 0.0107" />
      </geometry>
    </collision>
  </link>
  <joint name="wrist_pitch" type="revolute">
    <parent link="roll_link" />
    <child link="wrist_pitch_link" />
    <origin xyz="0 0 -0.4162" rpy="0 0 0" />
    <axis xyz="-1 0 0" />
    <limit lower="-1.39626" upper="1.39626" effort="20" velocity="18.849556" />
  </joint>
  <link name="wrist_yaw_link">
    <inertial>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <mass value="1" />
      <inertia ixx="0.0002" iyy="0.0002" izz="0.0002" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 0 0" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.0006" length="0.0056" />
      </geometry>
      <material name="dark" />
    </visual>
    <collision>
      <origin xyz="0 0 0" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.0006" length="0.0056" />
      </geometry>
    </collision>
  </link>
  <joint name="wrist_yaw" type="revolute">
    <parent link="wrist_pitch_link" />
    <child link="wrist_yaw_link" />
    <origin xyz="0 0 -0.0091" rpy="0 0 0" />
    <axis xyz="0 -1 0" />
    <limit lower="-1.39626" upper="1.39626" effort="20" velocity="18.849556" />
  </joint>
  <link name="jaw_pulley">
    <inertial>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <mass value="0.01" />
      <inertia ixx="1e-05" iyy="1e-05" izz="1e-05" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <joint name="jaw" type="revolute">
    <parent link="wrist_yaw_link" />
    <child link="jaw_pulley" />
    <origin xyz="0 0 0" rpy="0 0 0" />
    <axis xyz="0 -1 0" />
    <limit lower="-0.698132" upper="1.39626" effort="20" velocity="18.849556" />
  </joint>
  <link name="finger_1">
    <inertial>
      <origin xyz="0 0 -0.0102" rpy="0 0 0" />
      <mass value="1" />
      <inertia ixx="0.00025" iyy="0.00045" izz="0.0004" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 0.00065 0" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.0021" length="0.0012" />
      </geometry>
      <material name="steel" />
    </visual>
    <visual>
      <origin xyz="0.0006 0 -0.006" rpy="0 0 0" />
      <geometry>
        <box size="0.0012 0.0024 0.0084" />
      </geometry>
      <material name="steel" />
    </visual>
    <collision>
      <origin xyz="0 0.00065 0" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.0021" length="0.0012" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.0006 0 -0.006" rpy="0 0 0" />
      <geometry>
        <box size="0.0012 0.0024 0.0084" />
      </geometry>
    </collision>
  </link>
  <joint name="jaw_finger_1" type="revolute">
    <parent link="wrist_yaw_link" />
    <child link="finger_1" />
    <origin xyz="0 0 0" rpy="0 0 0" />
    <axis xyz="0 -1 0" />
    <limit lower="-0.374066" upper="0.72313" effort="20" velocity="18.849556" />
    <mimic joint="jaw" multiplier="0.5" offset="0" />
  </joint>
  <link name="finger_2">
    <inertial>
      <origin xyz="0 0 -0.0102" rpy="0 0 0" />
      <mass value="1" />
      <inertia ixx="0.00025" iyy="0.00045" izz="0.0004" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 -0.00065 0" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.0021" length="0.0012" />
      </geometry>
      <material name="steel" />
    </visual>
    <visual>
      <origin xyz="-0.0006 0 -0.006" rpy="0 0 0" />
      <geometry>
        <box size="0.0012 0.0024 0.0084" />
      </geometry>
      <material name="steel" />
    </visual>
    <collision>
      <origin xyz="0 -0.00065 0" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.0021" length="0.0012" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.0006 0 -0.006" rpy="0 0 0" />
      <geometry>
        <box size="0.0012 0.0024 0.0084" />
      </geometry>
    </collision>
  </link>
  <joint name="jaw_finger_2" type="revolute">
    <parent link="wrist_yaw_link" />
    <child link="finger_2" />
    <origin xyz="0 0 0" rpy="0 0 0" />
    <axis xyz="0 -1 0" />
    <limit lower="-0.72313" upper="0.374066" effort="20" velocity="18.849556" />
    <mimic joint="jaw" multiplier="-0.5" offset="0" />
  </joint>
  <link name="tip">
    <inertial>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <mass value="0" />
      <inertia ixx="0" iyy="0" izz="0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <joint name="tip_joint" type="fixed">
    <parent link="wrist_yaw_link" />
    <child link="tip" />
    <origin xyz="0 0 0" rpy="3.14159265358979 0 1.5707963267949" />
  </joint>
</robot>
