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
    <collision>
      <origin xyz="0 0.05 0.195" rpy="0 0 0" />
      <geometry>
        <box size="0.15 0.24 0.06" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0.15 0.0925" rpy="0 0 0" />
      <geometry>
        <box size="0.15 0.04 0.145" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0 0.1585" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.06" length="0.013" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0.09 0.25" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.024" length="0.05" />
      </geometry>
    </collision>
  </link>
  <link name="outer_yaw_link">
    <inertial>
      <origin xyz="0 0 0.08000000415953" rpy="0 0 0" />
      <mass value="1.99999606718115" />
      <inertia ixx="0.0160370813356893" iyy="0.0128673492193628" izz="0.0127710943236025" ixy="-1.08743442074593e-19" ixz="-3.87748731979713e-19" iyz="1.33623473028308e-17" />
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
    <collision>
      <origin xyz="0 0 0.1375" rpy="0 0 0" />
      <geometry>
        <box size="0.104 0.09 0.025" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.045 0 0.0625" rpy="0 0 0" />
      <geometry>
        <box size="0.014 0.09 0.125" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.045 0 0.0625" rpy="0 0 0" />
      <geometry>
        <box size="0.014 0.09 0.125" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.045 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.045" length="0.014" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.045 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.045" length="0.014" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.076 0 0.085" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.022" length="0.048" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.076 0 0.085" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.022" length="0.048" />
      </geometry>
    </collision>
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
      <origin xyz="0.00454509312397 -0.01254438436329 0.06675084477793" rpy="0 0 0" />
      <mass value="3.15272871522071" />
      <inertia ixx="0.0278551776270556" iyy="0.0281328354964845" izz="0.00324722097844354" ixy="-0.00153815420004489" ixz="-0.00644160989496126" iyz="-0.00572719562148391" />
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
    <collision>
      <origin xyz="0 0 -0.1397" rpy="-1.5707963267949 0 0" />
      <geometry>
        <box size="0.04 0.2794 0.052" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.026" length="0.04" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0 -0.2794" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.026" length="0.04" />
      </geometry>
    </collision>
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
      <origin xyz="-0.01035916749732 -0.22255897662246 -0.02323467488775" rpy="0 0 0" />
      <mass value="0.459961628972682" />
      <inertia ixx="0.00688806700521253" iyy="0.000267360271833177" izz="0.00696259701405645" ixy="-6.21514046286072e-05" ixz="6.91285522916121e-05" iyz="0.000534256901938467" />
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
    <collision>
      <origin xyz="-0.0265 -0.07 0" rpy="3.14159265358979 0 0" />
      <geometry>
        <box size="0.011 0.14 0.036" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.0265 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.018" length="0.011" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.0265 -0.14 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.018" length="0.011" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.0265 -0.07 0" rpy="3.14159265358979 0 0" />
      <geometry>
        <box size="0.011 0.14 0.036" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.0265 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.018" length="0.011" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.0265 -0.14 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.018" length="0.011" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 -0.24725 0" rpy="0 0 0" />
      <geometry>
        <box size="0.044 0.2345 0.032" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 -0.3645 -0.0025" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.032" length="0.039" />
      </geometry>
    </collision>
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
      <origin xyz="0.00019179641542 0.08562593320664 -0.00315286999981" rpy="0 0 0" />
      <mass value="2.85386210369809" />
      <inertia ixx="0.0179216165897436" iyy="0.00196960749942876" izz="0.0169170382041495" ixy="-0.000631804120905221" ixz="0.000381364371508838" iyz="0.00458920806705591" />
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
    <collision>
      <origin xyz="-0.027 -0.05 0" rpy="3.14159265358979 0 0" />
      <geometry>
        <box size="0.01 0.1 0.028" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.027 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.014" length="0.01" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.027 -0.1 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.014" length="0.01" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.027 -0.05 0" rpy="3.14159265358979 0 0" />
      <geometry>
        <box size="0.01 0.1 0.028" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.027 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.014" length="0.01" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.027 -0.1 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.014" length="0.01" />
      </geometry>
    </collision>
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
      <origin xyz="-0.00013571193804 -0.00028981768331 -0.13208153290453" rpy="0 0 0" />
      <mass value="0.0637200160891912" />
      <inertia ixx="0.000491692663641245" iyy="0.000491698765538117" izz="2.99168351212442e-06" ixy="-7.82165799780936e-10" ixz="-4.53549358161475e-07" iyz="-2.44644523999304e-07" />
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
    <collision>
      <origin xyz="0 0 -0.1397" rpy="-1.5707963267949 0 0" />
      <geometry>
        <box size="0.016 0.2794 0.016" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.008" length="0.016" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0 -0.2794" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.008" length="0.016" />
      </geometry>
    </collision>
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
      <origin xyz="-0.04568480772379 0.0027738297545 0.0008298787082" rpy="0 0 0" />
      <mass value="0.187575172789017" />
      <inertia ixx="0.00108477512939122" iyy="0.00204619335959489" izz="0.00106651987225711" ixy="2.88069542658104e-05" ixz="0.00095545413798821" iyz="-5.75659684480876e-05" />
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
    <collision>
      <origin xyz="0 0 0.028" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.026" length="0.019" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.036 0 0.028" rpy="0 0 0" />
      <geometry>
        <box size="0.072 0.032 0.018" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0 0.028" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.009" length="0.032" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.072 0 0.028" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.009" length="0.032" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.092 0 0.048" rpy="0 0.785398163397448 0" />
      <geometry>
        <box size="0.056568542 0.032 0.018" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.112 0 0.068" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.009" length="0.032" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.112 0 0.1093" rpy="0 1.5707963267949 0" />
      <geometry>
        <box size="0.0826 0.032 0.018" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.112 0 0.1506" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.009" length="0.032" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.1125 0 0.1506" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.021" length="0.021" />
      </geometry>
    </collision>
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
      <origin xyz="-0.06900185670777 -0.00500755084371 -0.03631105962857" rpy="0 0 0" />
      <mass value="0.165420369738729" />
      <inertia ixx="3.70472826911402e-05" iyy="0.000208581950032129" izz="0.000194434634216872" ixy="3.98514569214305e-05" ixz="-5.15229541299659e-05" iyz="1.25773565376898e-05" />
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
    <collision>
      <origin xyz="-0.09 0 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.017" length="0.018" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.09 0 -0.024" rpy="0 -1.5707963267949 0" />
      <geometry>
        <box size="0.048 0.024 0.014" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.09 0 0" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.007" length="0.024" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.09 0 -0.048" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.007" length="0.024" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.075 0 -0.063" rpy="0 -2.35619449019234 0" />
      <geometry>
        <box size="0.042426407 0.024 0.014" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.06 0 -0.078" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.007" length="0.024" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.03 0 -0.078" rpy="0 3.14159265358979 0" />
      <geometry>
        <box size="0.06 0.024 0.014" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0 -0.078" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.007" length="0.024" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0 -0.078" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.016" length="0.018" />
      </geometry>
    </collision>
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
      <origin xyz="0.00256453480151 0.05251709977694 -0.03392761055672" rpy="0 0 0" />
      <mass value="0.0931075988568955" />
      <inertia ixx="3.1454622342003e-05" iyy="1.63290364601253e-05" izz="2.62428418549205e-05" ixy="-8.52820561937178e-06" ixz="-6.0091741729891e-06" iyz="-8.54549567432959e-06" />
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
    <collision>
      <origin xyz="0 0 -0.059" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.013" length="0.016" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0.018 -0.059" rpy="0 0 0" />
      <geometry>
        <box size="0.018 0.036 0.013" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0 -0.059" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.0065" length="0.018" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0.036 -0.059" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.0065" length="0.018" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0.049 -0.046" rpy="0.785398163397448 0 0" />
      <geometry>
        <box size="0.018 0.036769553 0.013" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0.062 -0.033" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.0065" length="0.018" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0.062 -0.0165" rpy="1.5707963267949 0 0" />
      <geometry>
        <box size="0.018 0.033 0.013" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0.062 0" rpy="0 -1.5707963267949 0" />
      <geometry>
        <cylinder radius="0.0065" length="0.018" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0.063 0" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.013" length="0.03" />
      </geometry>
    </collision>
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
      <origin xyz="0.00144985445814 0.04770458493266 0.00180330028784" rpy="0 0 0" />
      <mass value="0.00467140296803733" />
      <inertia ixx="7.96527566076384e-06" iyy="1.6687529008681e-07" izz="7.92027748822769e-06" ixy="-2.49222354514344e-07" ixz="-2.08573790256162e-08" iyz="-6.25415298385271e-07" />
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
    <collision>
      <origin xyz="0 0.037 0" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.009" length="0.018" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0 0.003 0" rpy="1.5707963267949 0 0" />
      <geometry>
        <cylinder radius="0.0055" length="0.05" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.012 0.01 0" rpy="0 0 1.30454427764397" />
      <geometry>
        <box size="0.045607017 0.004 0.008" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.006 0.032 0" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.002" length="0.008" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.018 -0.012 0" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.002" length="0.008" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.0205 -0.007 0" rpy="0 0 1.30454427764397" />
      <geometry>
        <box size="0.022803509 0.006 0.018" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.0175 0.004 0" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.003" length="0.018" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="-0.0235 -0.018 0" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.003" length="0.018" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.012 0.01 0" rpy="0 0 -1.30454427764397" />
      <geometry>
        <box size="0.045607017 0.004 0.008" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.006 0.032 0" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.002" length="0.008" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.018 -0.012 0" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.002" length="0.008" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.0205 -0.007 0" rpy="0 0 -1.30454427764397" />
      <geometry>
        <box size="0.022803509 0.006 0.018" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.0175 0.004 0" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.003" length="0.018" />
      </geometry>
    </collision>
    <collision>
      <origin xyz="0.0235 -0.018 0" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.003" length="0.018" />
      </geometry>
    </collision>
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
