<!--
  The follower arm SO-101, in boxes. The joints' places and the links' masses and inertias are the figures that
  TheRobotStudio publishes for it. x forward, y left, z up. With all angles zero the upper arm stands upright, the
  forearm points forwards, and every link's axes are the base's. The ranges are the hard stops, which are estimates.
-->
<mujoco model="so101">
  <compiler angle="radian"/>
  <default>
    <!-- Touches a floor or an object, but no other part of the arm. -->
    <geom type="box" contype="1" conaffinity="0"/>
  </default>
  <worldbody>
    <body name="base">
      <inertial mass="0.147" pos="0.0137 0 0.0335" fullinertia="115e-6 136e-6 130e-6 0 5e-6 0"/>
      <geom size="0.043 0.055 0.007" pos="0.021 0 0.007"/>
      <geom size="0.04 0.024 0.026" pos="0.01 0 0.04"/>
      <body name="shoulder" pos="0.0388 0 0.0624">
        <joint name="shoulder_pan" axis="0 0 -1" range="-2.1 2.1"/>
        <inertial mass="0.1" pos="0.0308 0 0.0253" fullinertia="84e-6 81e-6 24e-6 0 -1e-6 0"/>
        <geom size="0.018 0.024 0.05" pos="0.031 0 0.014"/>
        <body name="upper_arm" pos="0.0304 0 0.0542">
          <joint name="shoulder_lift" axis="0 1 0" range="-1.9 1.9"/>
          <inertial mass="0.103" pos="0.0084 0 0.0898" fullinertia="147e-6 142e-6 41e-6 0 -20e-6 0"/>
          <geom size="0.012 0.032 0.07" pos="0 0 0.058"/>
          <geom size="0.022 0.019 0.012" pos="0.016 0 0.1126"/>
          <body name="lower_arm" pos="0.028 0 0.1126">
            <joint name="elbow_flex" axis="0 1 0" range="-1.85 1.85"/>
            <inertial mass="0.104" pos="0.0981 0 0.0032" fullinertia="29e-6 145e-6 160e-6 -1e-6 -7e-6 0"/>
            <geom size="0.065 0.032 0.012" pos="0.053 0 0"/>
            <geom size="0.022 0.019 0.012" pos="0.1225 0 0.0052"/>
            <body name="wrist" pos="0.1349 0 0.0052">
              <joint name="wrist_flex" axis="0 1 0" range="-1.9 1.9"/>
              <inertial mass="0.079" pos="0.0386 0.0098 0" fullinertia="25e-6 21e-6 37e-6 -4e-6 0 0"/>
              <geom size="0.036 0.031 0.016" pos="0.025 0.003 0"/>
              <body name="gripper" pos="0.0611 0 0">
                <joint name="wrist_roll" axis="-1 0 0"/>
                <inertial mass="0.087" pos="0.0252 0 0" fullinertia="35e-6 43e-6 28e-6 0 6e-6 0"/>
                <geom size="0.018 0.024 0.031" pos="0.018 0 0"/>
                <geom size="0.034 0.008 0.006" pos="0.07 0 -0.014"/>
                <!-- Where the jaws meet. -->
                <site name="fingertip" pos="0.0981 0 -0.0079"/>
                <body name="jaw" pos="0.0234 -0.001 0.0202">
                  <!-- At zero the hand is rolled by 2.8°. -->
                  <joint name="gripper" axis="0 -0.9988 -0.0487" range="-0.25 2.3"/>
                  <inertial mass="0.012" pos="0.03 0 -0.0016" fullinertia="1.9e-6 5.3e-6 6.6e-6 0 0.3e-6 0"/>
                  <geom size="0.045 0.008 0.006" pos="0.036 0 -0.0065"/>
                </body>
              </body>
            </body>
          </body>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
