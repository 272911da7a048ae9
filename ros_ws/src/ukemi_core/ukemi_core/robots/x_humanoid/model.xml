<!--
  A humanoid of the ROBOTIS OP3's size: 20 joints, 3.5 kg, 510 mm. x forward, y left, z up; all angles zero is upright
  with straight legs and hanging arms. Leg lengths are the OP3's. The shapes and masses are estimates, and the elbows
  bend forwards, so this is no model of an OP3.
-->
<mujoco model="x_humanoid">
  <compiler angle="radian"/>
  <default>
    <!-- Touches the floor, but no other part of the robot. -->
    <geom type="box" contype="1" conaffinity="0"/>
    <!-- The soles also touch each other. -->
    <default class="sole">
      <geom contype="3" conaffinity="2"/>
    </default>
  </default>
  <worldbody>
    <body name="torso" pos="0 0 0.39">
      <freejoint/>
      <geom size="0.055 0.058 0.066" pos="-0.015 0 -0.045" mass="1.56"/>
      <body name="neck" pos="0 0 0.0255">
        <joint name="head_yaw" axis="0 0 1"/>
        <geom size="0.012 0.02 0.014" pos="0.002 0 0.01" mass="0.015"/>
        <body name="head" pos="0.01 0 0.0285">
          <joint name="head_pitch" axis="0 1 0"/>
          <geom type="sphere" size="0.038" pos="0 0 0.028" mass="0.145"/>
        </body>
      </body>
      <body name="r_shoulder" pos="0 -0.06 0">
        <joint name="r_shoulder_pitch" axis="0 1 0"/>
        <geom size="0.02 0.014 0.014" pos="0 -0.016 -0.003" mass="0.015"/>
        <body name="r_upper_arm" pos="0 -0.029 -0.01">
          <joint name="r_shoulder_roll" axis="1 0 0"/>
          <geom size="0.019 0.015 0.056" pos="0 0 -0.045" mass="0.19"/>
          <body name="r_forearm" pos="0 0 -0.09">
            <joint name="r_elbow" axis="0 1 0"/>
            <geom type="capsule" size="0.014" fromto="0 0 0 0 0 -0.126" mass="0.045"/>
          </body>
        </body>
      </body>
      <body name="l_shoulder" pos="0 0.06 0">
        <joint name="l_shoulder_pitch" axis="0 1 0"/>
        <geom size="0.02 0.014 0.014" pos="0 0.016 -0.003" mass="0.015"/>
        <body name="l_upper_arm" pos="0 0.029 -0.01">
          <joint name="l_shoulder_roll" axis="1 0 0"/>
          <geom size="0.019 0.015 0.056" pos="0 0 -0.045" mass="0.19"/>
          <body name="l_forearm" pos="0 0 -0.09">
            <joint name="l_elbow" axis="0 1 0"/>
            <geom type="capsule" size="0.014" fromto="0 0 0 0 0 -0.126" mass="0.045"/>
          </body>
        </body>
      </body>
      <body name="r_pelvis" pos="0 -0.035 -0.111">
        <joint name="r_hip_yaw" axis="0 0 1"/>
        <geom size="0.026 0.014 0.006" pos="-0.004 0 -0.006" mass="0.015"/>
        <body name="r_hip" pos="0 0 -0.0285">
          <joint name="r_hip_roll" axis="1 0 0"/>
          <geom size="0.037 0.019 0.023" pos="-0.02 0 -0.012" mass="0.19"/>
          <body name="r_thigh">
            <joint name="r_hip_pitch" axis="0 1 0"/>
            <geom size="0.016 0.022 0.05" pos="0 0 -0.072" mass="0.125"/>
            <body name="r_shin" pos="0 0 -0.11">
              <joint name="r_knee" axis="0 1 0"/>
              <geom size="0.012 0.023 0.048" pos="0 0 -0.055" mass="0.045"/>
              <body name="r_ankle" pos="0 0 -0.11">
                <joint name="r_ankle_pitch" axis="0 1 0"/>
                <geom size="0.037 0.019 0.023" pos="-0.02 0 0.012" mass="0.19"/>
                <body name="r_foot">
                  <joint name="r_ankle_roll" axis="1 0 0"/>
                  <geom name="r_sole" size="0.062 0.039 0.004" pos="0 -0.012 -0.0265" mass="0.075" class="sole"/>
                </body>
              </body>
            </body>
          </body>
        </body>
      </body>
      <body name="l_pelvis" pos="0 0.035 -0.111">
        <joint name="l_hip_yaw" axis="0 0 1"/>
        <geom size="0.026 0.014 0.006" pos="-0.004 0 -0.006" mass="0.015"/>
        <body name="l_hip" pos="0 0 -0.0285">
          <joint name="l_hip_roll" axis="1 0 0"/>
          <geom size="0.037 0.019 0.023" pos="-0.02 0 -0.012" mass="0.19"/>
          <body name="l_thigh">
            <joint name="l_hip_pitch" axis="0 1 0"/>
            <geom size="0.016 0.022 0.05" pos="0 0 -0.072" mass="0.125"/>
            <body name="l_shin" pos="0 0 -0.11">
              <joint name="l_knee" axis="0 1 0"/>
              <geom size="0.012 0.023 0.048" pos="0 0 -0.055" mass="0.045"/>
              <body name="l_ankle" pos="0 0 -0.11">
                <joint name="l_ankle_pitch" axis="0 1 0"/>
                <geom size="0.037 0.019 0.023" pos="-0.02 0 0.012" mass="0.19"/>
                <body name="l_foot">
                  <joint name="l_ankle_roll" axis="1 0 0"/>
                  <geom name="l_sole" size="0.062 0.039 0.004" pos="0 0.012 -0.0265" mass="0.075" class="sole"/>
                </body>
              </body>
            </body>
          </body>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
