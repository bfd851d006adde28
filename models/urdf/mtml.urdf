<?xml version="1.0"?>
<robot name="mtml">
  <!-- Written by psmlab from models/mechanisms. The base frame's origin is that of the dVRK's kinematics of an MTM. -->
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
      <origin xyz="0 0.05 0.195" rpy="0 0 0" />
      <geometry>
        <box size="0.15 0.24 0.06" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0 0.15 0.0925" rpy="0 0 0" />
      <geometry>
        <box size="0.15 0.04 0.145" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0 0 0.1585" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.06" length="0.013" />
      </geometry>
      <material name="dark" />
    </visual>
    <visual>
      <origin xyz="0 0.09 0.25" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.024" length="0.05" />
      </geometry>
      <material name="dark" />
    </visual>
  </link>
  <link name="outer_yaw_link">
    <inertial>
      <origin xyz="0 0 0.05" rpy="0 0 0" />
      <mass value="2" />
      <inertia ixx="0.0075" iyy="0.0075" izz="0.0075" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 0 0.15" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.03" length="0.02" />
      </geometry>
      <material name="steel" />
    </visual>
    <visual>
      <origin xyz="0 0 0.1375" rpy="0 0 0" />
      <geometry>
        <box size="0.104 0.09 0.025" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.045 0 0.0625" rpy="0 0 0" />
      <geometry>
        <box size="0.014 0.09 0.125" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0.045 0 0.0625" rpy="0 0 0" />
      <geometry>
        <box size="0.014 0.09 0.125" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.045 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.045" length="0.014" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0.045 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.045" length="0.014" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.076 0 0.085" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.022" length="0.048" />
      </geometry>
      <material name="dark" />
    </visual>
    <visual>
      <origin xyz="0.076 0 0.085" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.022" length="0.048" />
      </geometry>
      <material name="dark" />
    </visual>
    <visual>
      <origin xyz="0 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.012" length="0.112" />
      </geometry>
      <material name="dark" />
    </visual>
  </link>
  <joint name="outer_yaw" type="revolute">
    <parent link="base" />
    <child link="outer_yaw_link" />
    <origin xyz="0 0 0" rpy="0 0 0" />
    <axis xyz="0 0 1" />
    <limit lower="-0.698132" upper="1.13446" effort="1.86082986" velocity="1.5707963267949" />
  </joint>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0 0 -0.06" rpy="0 0 0" />
      <mass value="0.7" />
      <inertia ixx="0.00539583333333333" iyy="0.00539583333333333" izz="0.000291666666666667" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 0 -0.1397" rpy="-1.5707963267949 0 0" />
      <geometry>
        <box size="0.04 0.2794 0.052" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.026" length="0.04" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0 0 -0.2794" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.026" length="0.04" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0 0 -0.2794" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.009" length="0.07" />
      </geometry>
      <material name="dark" />
    </visual>
  </link>
  <joint name="shoulder_pitch" type="revolute">
    <parent link="outer_yaw_link" />
    <child link="upper_arm" />
    <origin xyz="0 0 0" rpy="0 0 0" />
    <axis xyz="-1 0 0" />
    <limit lower="-0.261799" upper="1.13446" effort="3.21661506" velocity="1.5707963267949" />
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="0 -0.15 0" rpy="0 0 0" />
      <mass value="0.35" />
      <inertia ixx="0.00382666666666667" iyy="9.33333333333333e-05" izz="0.00382666666666667" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="-0.0265 -0.07 0" rpy="3.14159265358979 0 0" />
      <geometry>
        <box size="0.011 0.14 0.036" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="-0.0265 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.018" length="0.011" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="-0.0265 -0.14 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.018" length="0.011" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0.0265 -0.07 0" rpy="3.14159265358979 0 0" />
      <geometry>
        <box size="0.011 0.14 0.036" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0.0265 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.018" length="0.011" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0.0265 -0.14 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.018" length="0.011" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0 -0.1 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.005" length="0.07" />
      </geometry>
      <material name="dark" />
    </visual>
    <visual>
      <origin xyz="0 -0.24725 0" rpy="0 0 0" />
      <geometry>
        <box size="0.044 0.2345 0.032" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0 -0.3645 -0.0025" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.032" length="0.039" />
      </geometry>
      <material name="shell" />
    </visual>
  </link>
  <joint name="elbow_pitch" type="revolute">
    <parent link="upper_arm" />
    <child link="forearm" />
    <origin xyz="0 0 -0.2794" rpy="0 0 0" />
    <axis xyz="-1 0 0" />
    <limit lower="-0.872665" upper="0.610865" effort="1.95978284" velocity="1.5707963267949" />
  </joint>
  <link name="crank">
    <inertial>
      <origin xyz="0 0.13 0" rpy="0 0 0" />
      <mass value="0.9" />
      <inertia ixx="0.00312" iyy="0.00024" izz="0.00312" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="-0.027 -0.05 0" rpy="3.14159265358979 0 0" />
      <geometry>
        <box size="0.01 0.1 0.028" />
      </geometry>
      <material name="blue" />
    </visual>
    <visual>
      <origin xyz="-0.027 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.014" length="0.01" />
      </geometry>
      <material name="blue" />
    </visual>
    <visual>
      <origin xyz="-0.027 -0.1 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.014" length="0.01" />
      </geometry>
      <material name="blue" />
    </visual>
    <visual>
      <origin xyz="0.027 -0.05 0" rpy="3.14159265358979 0 0" />
      <geometry>
        <box size="0.01 0.1 0.028" />
      </geometry>
      <material name="blue" />
    </visual>
    <visual>
      <origin xyz="0.027 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.014" length="0.01" />
      </geometry>
      <material name="blue" />
    </visual>
    <visual>
      <origin xyz="0.027 -0.1 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.014" length="0.01" />
      </geometry>
      <material name="blue" />
    </visual>
    <visual>
      <origin xyz="0 -0.1 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.005" length="0.07" />
      </geometry>
      <material name="dark" />
    </visual>
  </link>
  <joint name="elbow_pitch_crank" type="revolute">
    <parent link="upper_arm" />
    <child link="crank" />
    <origin xyz="0 0 0" rpy="0 0 0" />
    <axis xyz="-1 0 0" />
    <limit lower="-0.922665" upper="0.660865" effort="1.95978284" velocity="1.5707963267949" />
    <mimic joint="elbow_pitch" multiplier="1" offset="0" />
  </joint>
  <link name="rod">
    <inertial>
      <origin xyz="0 0 -0.14" rpy="0 0 0" />
      <mass value="0.08" />
      <inertia ixx="0.000524166666666667" iyy="0.000524166666666667" izz="3e-06" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 0 -0.1397" rpy="-1.5707963267949 0 0" />
      <geometry>
        <box size="0.016 0.2794 0.016" />
      </geometry>
      <material name="steel" />
    </visual>
    <visual>
      <origin xyz="0 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.008" length="0.016" />
      </geometry>
      <material name="steel" />
    </visual>
    <visual>
      <origin xyz="0 0 -0.2794" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.008" length="0.016" />
      </geometry>
      <material name="steel" />
    </visual>
  </link>
  <joint name="elbow_pitch_rod" type="revolute">
    <parent link="crank" />
    <child link="rod" />
    <origin xyz="0 -0.1 0" rpy="0 0 0" />
    <axis xyz="-1 0 0" />
    <limit lower="-0.660865" upper="0.922665" effort="1.95978284" velocity="1.5707963267949" />
    <mimic joint="elbow_pitch" multiplier="-1" offset="0" />
  </joint>
  <link name="platform">
    <inertial>
      <origin xyz="-0.03 0 0.03" rpy="0 0 0" />
      <mass value="0.2" />
      <inertia ixx="0.000401666666666667" iyy="0.000541666666666667" izz="0.000193333333333333" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 0 0.014" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.012" length="0.028" />
      </geometry>
      <material name="dark" />
    </visual>
    <visual>
      <origin xyz="0 0 0.028" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.026" length="0.019" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.036 0 0.028" rpy="0 0 0" />
      <geometry>
        <box size="0.072 0.032 0.018" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0 0 0.028" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.009" length="0.032" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.072 0 0.028" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.009" length="0.032" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.092 0 0.048" rpy="0 0.785398163397448 0" />
      <geometry>
        <box size="0.056568542 0.032 0.018" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.112 0 0.068" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.009" length="0.032" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.112 0 0.1093" rpy="0 1.5707963267949 0" />
      <geometry>
        <box size="0.0826 0.032 0.018" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.112 0 0.1506" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.009" length="0.032" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="-0.1125 0 0.1506" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.021" length="0.021" />
      </geometry>
      <material name="frame" />
    </visual>
  </link>
  <joint name="wrist_platform" type="revolute">
    <parent link="forearm" />
    <child link="platform" />
    <origin xyz="0 -0.3645 0" rpy="0 0 0" />
    <axis xyz="0 0 1" />
    <limit lower="-3.5779" upper="1.658" effort="0.30901338" velocity="1.5707963267949" />
  </joint>
  <link name="wrist_pitch_link">
    <inertial>
      <origin xyz="-0.02 0 0.03" rpy="0 0 0" />
      <mass value="0.08" />
      <inertia ixx="4.86666666666667e-05" iyy="8.53333333333334e-05" izz="4.86666666666667e-05" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="-0.105 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.007" length="0.04" />
      </geometry>
      <material name="dark" />
    </visual>
    <visual>
      <origin xyz="-0.09 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.017" length="0.018" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="-0.09 0 -0.024" rpy="0 -1.5707963267949 0" />
      <geometry>
        <box size="0.048 0.024 0.014" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="-0.09 0 0" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.007" length="0.024" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="-0.09 0 -0.048" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.007" length="0.024" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="-0.075 0 -0.063" rpy="0 -2.35619449019234 0" />
      <geometry>
        <box size="0.042426407 0.024 0.014" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="-0.06 0 -0.078" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.007" length="0.024" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="-0.03 0 -0.078" rpy="0 3.14159265358979 0" />
      <geometry>
        <box size="0.06 0.024 0.014" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0 0 -0.078" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.007" length="0.024" />
      </geometry>
      <material name="shell" />
    </visual>
    <visual>
      <origin xyz="0 0 -0.078" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.016" length="0.018" />
      </geometry>
      <material name="shell" />
    </visual>
  </link>
  <joint name="wrist_pitch" type="revolute">
    <parent link="platform" />
    <child link="wrist_pitch_link" />
    <origin xyz="0 0 0.1506" rpy="0 0 0" />
    <axis xyz="-1 0 0" />
    <limit lower="-1.658" upper="3.2288" effort="0.09684378" velocity="1.5707963267949" />
  </joint>
  <link name="wrist_yaw_link">
    <inertial>
      <origin xyz="0 0.03 0.015" rpy="0 0 0" />
      <mass value="0.05" />
      <inertia ixx="4.16666666666667e-05" iyy="1.875e-05" izz="3.04166666666667e-05" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 0 -0.072" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.006" length="0.034" />
      </geometry>
      <material name="dark" />
    </visual>
    <visual>
      <origin xyz="0 0 -0.059" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.013" length="0.016" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0 0.018 -0.059" rpy="0 0 0" />
      <geometry>
        <box size="0.018 0.036 0.013" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0 0 -0.059" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.0065" length="0.018" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0 0.036 -0.059" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.0065" length="0.018" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0 0.049 -0.046" rpy="0.785398163397448 0 0" />
      <geometry>
        <box size="0.018 0.036769553 0.013" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0 0.062 -0.033" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.0065" length="0.018" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0 0.062 -0.0165" rpy="1.5707963267949 0 0" />
      <geometry>
        <box size="0.018 0.033 0.013" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0 0.062 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.0065" length="0.018" />
      </geometry>
      <material name="frame" />
    </visual>
    <visual>
      <origin xyz="0 0.063 0" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.013" length="0.03" />
      </geometry>
      <material name="frame" />
    </visual>
  </link>
  <joint name="wrist_yaw" type="revolute">
    <parent link="wrist_pitch_link" />
    <child link="wrist_yaw_link" />
    <origin xyz="0 0 0" rpy="0 0 0" />
    <axis xyz="0 0 1" />
    <limit lower="-0.785398" upper="0.785398" effort="0.09684378" velocity="1.5707963267949" />
  </joint>
  <link name="handle">
    <inertial>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <mass value="0.03" />
      <inertia ixx="1e-05" iyy="3.25e-06" izz="1.125e-05" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 0.0475 0" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.005" length="0.015" />
      </geometry>
      <material name="dark" />
    </visual>
    <visual>
      <origin xyz="0 0.037 0" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.009" length="0.018" />
      </geometry>
      <material name="steel" />
    </visual>
    <visual>
      <origin xyz="0 0.003 0" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.0055" length="0.05" />
      </geometry>
      <material name="steel" />
    </visual>
    <visual>
      <origin xyz="-0.012 0.01 0" rpy="0 0 1.30454427764397" />
      <geometry>
        <box size="0.045607017 0.004 0.008" />
      </geometry>
      <material name="steel" />
    </visual>
    <visual>
      <origin xyz="-0.006 0.032 0" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.002" length="0.008" />
      </geometry>
      <material name="steel" />
    </visual>
    <visual>
      <origin xyz="-0.018 -0.012 0" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.002" length="0.008" />
      </geometry>
      <material name="steel" />
    </visual>
    <visual>
      <origin xyz="-0.0205 -0.007 0" rpy="0 0 1.30454427764397" />
      <geometry>
        <box size="0.022803509 0.006 0.018" />
      </geometry>
      <material name="blue" />
    </visual>
    <visual>
      <origin xyz="-0.0175 0.004 0" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.003" length="0.018" />
      </geometry>
      <material name="blue" />
    </visual>
    <visual>
      <origin xyz="-0.0235 -0.018 0" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.003" length="0.018" />
      </geometry>
      <material name="blue" />
    </visual>
    <visual>
      <origin xyz="0.012 0.01 0" rpy="0 0 -1.30454427764397" />
      <geometry>
        <box size="0.045607017 0.004 0.008" />
      </geometry>
      <material name="steel" />
    </visual>
    <visual>
      <origin xyz="0.006 0.032 0" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.002" length="0.008" />
      </geometry>
      <material name="steel" />
    </visual>
    <visual>
      <origin xyz="0.018 -0.012 0" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.002" length="0.008" />
      </geometry>
      <material name="steel" />
    </visual>
    <visual>
      <origin xyz="0.0205 -0.007 0" rpy="0 0 -1.30454427764397" />
      <geometry>
        <box size="0.022803509 0.006 0.018" />
      </geometry>
      <material name="blue" />
    </visual>
    <visual>
      <origin xyz="0.0175 0.004 0" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.003" length="0.018" />
      </geometry>
      <material name="blue" />
    </visual>
    <visual>
      <origin xyz="0.0235 -0.018 0" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.003" length="0.018" />
      </geometry>
      <material name="blue" />
    </visual>
  </link>
  <joint name="wrist_roll" type="revolute">
    <parent link="wrist_yaw_link" />
    <child link="handle" />
    <origin xyz="0 0 0" rpy="0 0 0" />
    <axis xyz="0 1 0" />
    <limit lower="-8.37758" upper="7.85398" effort="0.02287592" velocity="6.28318530717959" />
  </joint>
  <link name="tip">
    <inertial>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <mass value="0" />
      <inertia ixx="0" iyy="0" izz="0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <joint name="tip_joint" type="fixed">
    <parent link="handle" />
    <child link="tip" />
    <origin xyz="0 0 0" rpy="-1.5707963267949 -1.5707963267949 0" />
  </joint>
</robot>
