<!--
  A humanoid of 150 kg and 1.88 m with 16 joints, made up for the benchmark of falls. It is no real robot.
  x forward, y left, z up; all angles zero is upright with straight limbs. The torso's origin is in the chest.
-->
<mujoco model="adult">
  <compiler angle="radian"/>
  <default>
    <!-- Every part touches the floor, and the feet touch each other. -->
    <geom type="capsule" contype="1" conaffinity="0"/>
  </default>
  <worldbody>
    <body name="torso" pos="0 0 1.4">
      <freejoint/>
      <geom name="chest" type="box" size="0.15 0.2 0.24" pos="-0.02 0 0" mass="58"/>
      <geom name="pelvis" type="box" size="0.12 0.16 0.12" pos="-0.01 0 -0.38" mass="18"/>
      <geom name="head" type="sphere" size="0.11" pos="0 0 0.37" mass="5"/>
      <body name="r_upper_arm" pos="0 -0.27 0.15">
        <joint name="r_shoulder_pitch" axis="0 1 0"/>
        <joint name="r_shoulder_roll" axis="1 0 0"/>
        <geom size="0.06" fromto="0 0 0 0 0 -0.33" mass="7"/>
        <body name="r_forearm" pos="0 0 -0.33">
          <joint name="r_elbow" axis="0 1 0"/>
          <geom size="0.05" fromto="0 0 0 0 0 -0.38" mass="5"/>
        </body>
      </body>
      <body name="l_upper_arm" pos="0 0.27 0.15">
        <joint name="l_shoulder_pitch" axis="0 1 0"/>
        <joint name="l_shoulder_roll" axis="1 0 0"/>
        <geom size="0.06" fromto="0 0 0 0 0 -0.33" mass="7"/>
        <body name="l_forearm" pos="0 0 -0.33">
          <joint name="l_elbow" axis="0 1 0"/>
          <geom size="0.05" fromto="0 0 0 0 0 -0.38" mass="5"/>
        </body>
      </body>
      <body name="r_thigh" pos="0 -0.1 -0.45">
        <joint name="r_hip_roll" axis="1 0 0"/>
        <joint name="r_hip_pitch" axis="0 1 0"/>
        <geom size="0.08" fromto="0 0 0 0 0 -0.44" mass="13"/>
        <body name="r_shin" pos="0 0 -0.44">
          <joint name="r_knee" axis="0 1 0"/>
          <geom size="0.055" fromto="0 0 0 0 0 -0.38" mass="7"/>
          <body name="r_foot" pos="0 0 -0.43">
            <joint name="r_ankle_pitch" axis="0 1 0"/>
            <joint name="r_ankle_roll" axis="1 0 0"/>
            <geom type="box" size="0.13 0.065 0.025" pos="0.05 0 -0.055" mass="2.5" contype="3" conaffinity="2"/>
          </body>
        </body>
      </body>
      <body name="l_thigh" pos="0 0.1 -0.45">
        <joint name="l_hip_roll" axis="1 0 0"/>
        <joint name="l_hip_pitch" axis="0 1 0"/>
        <geom size="0.08" fromto="0 0 0 0 0 -0.44" mass="13"/>
        <body name="l_shin" pos="0 0 -0.44">
          <joint name="l_knee" axis="0 1 0"/>
          <geom size="0.055" fromto="0 0 0 0 0 -0.38" mass="7"/>
          <body name="l_foot" pos="0 0 -0.43">
            <joint name="l_ankle_pitch" axis="0 1 0"/>
            <joint name="l_ankle_roll" axis="1 0 0"/>
            <geom type="box" size="0.13 0.065 0.025" pos="0.05 0 -0.055" mass="2.5" contype="3" conaffinity="2"/>
          </body>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
