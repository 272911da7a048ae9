<!--
  Bioloid GP, 16 joints, 1.6 kg, 346 mm. x forward, y left, z up; all angles zero is upright with straight legs.
  Link lengths follow the model in Sehoon Ha's optskills. Its link masses add up to 1.08 kg; the limbs here are
  a quarter heavier (brackets, screws, cables) and the torso takes the rest (battery, controller, covers).
  Only bodies belong here: Ukemi adds the floor, the servos and the sensors from robot.toml.
-->
<mujoco model="bioloid_gp">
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
    <body name="torso" pos="0 0 0.3027">
      <freejoint/>
      <geom size="0.044 0.056 0.05" pos="-0.022 0 -0.026" mass="0.608"/>
      <geom name="head" type="sphere" size="0.018" pos="0 0 0.026" mass="0.02"/>
      <body name="r_shoulder" pos="0.0038 -0.0561 0">
        <joint name="r_shoulder_pitch" axis="0 1 0"/>
        <geom size="0.022 0.012 0.016" pos="0 -0.012 -0.006" mass="0.008"/>
        <body name="r_upper_arm" pos="0 -0.023 -0.018">
          <joint name="r_shoulder_roll" axis="1 0 0"/>
          <geom size="0.022 0.019 0.04" pos="0.003 0 -0.033" mass="0.112"/>
          <body name="r_forearm" pos="0.0179 0 -0.0574">
            <joint name="r_elbow" axis="0 1 0"/>
            <geom type="capsule" size="0.012" fromto="0 0 0 0 0 -0.102" mass="0.022"/>
          </body>
        </body>
      </body>
      <body name="l_shoulder" pos="0.0038 0.0561 0">
        <joint name="l_shoulder_pitch" axis="0 1 0"/>
        <geom size="0.022 0.012 0.016" pos="0 0.012 -0.006" mass="0.008"/>
        <body name="l_upper_arm" pos="0 0.023 -0.018">
          <joint name="l_shoulder_roll" axis="1 0 0"/>
          <geom size="0.022 0.019 0.04" pos="0.003 0 -0.033" mass="0.112"/>
          <body name="l_forearm" pos="0.0179 0 -0.0574">
            <joint name="l_elbow" axis="0 1 0"/>
            <geom type="capsule" size="0.012" fromto="0 0 0 0 0 -0.102" mass="0.022"/>
          </body>
        </body>
      </body>
      <body name="r_hip" pos="0 -0.016 -0.0765">
        <joint name="r_hip_roll" axis="1 0 0"/>
        <geom size="0.025 0.016 0.02" pos="-0.002 -0.01 -0.013" mass="0.062"/>
        <body name="r_thigh" pos="0 -0.012 -0.0418">
          <joint name="r_hip_pitch" axis="0 1 0"/>
          <geom size="0.02 0.02 0.048" pos="0 0 -0.042" mass="0.118"/>
          <body name="r_shin" pos="0 0 -0.076">
            <joint name="r_knee" axis="0 1 0"/>
            <geom size="0.012 0.022 0.036" pos="0 0 -0.034" mass="0.018"/>
            <body name="r_ankle" pos="0 0 -0.0764">
              <joint name="r_ankle_pitch" axis="0 1 0"/>
              <geom size="0.036 0.02 0.025" pos="-0.018 0 0.012" mass="0.116"/>
              <body name="r_foot">
                <joint name="r_ankle_roll" axis="1 0 0"/>
                <geom name="r_sole" size="0.0485 0.0305 0.003" pos="0 -0.0055 -0.029" mass="0.03" class="sole"/>
              </body>
            </body>
          </body>
        </body>
      </body>
      <body name="l_hip" pos="0 0.016 -0.0765">
        <joint name="l_hip_roll" axis="1 0 0"/>
        <geom size="0.025 0.016 0.02" pos="-0.002 0.01 -0.013" mass="0.062"/>
        <body name="l_thigh" pos="0 0.012 -0.0418">
          <joint name="l_hip_pitch" axis="0 1 0"/>
          <geom size="0.02 0.02 0.048" pos="0 0 -0.042" mass="0.118"/>
          <body name="l_shin" pos="0 0 -0.076">
            <joint name="l_knee" axis="0 1 0"/>
            <geom size="0.012 0.022 0.036" pos="0 0 -0.034" mass="0.018"/>
            <body name="l_ankle" pos="0 0 -0.0764">
              <joint name="l_ankle_pitch" axis="0 1 0"/>
              <geom size="0.036 0.02 0.025" pos="-0.018 0 0.012" mass="0.116"/>
              <body name="l_foot">
                <joint name="l_ankle_roll" axis="1 0 0"/>
                <geom name="l_sole" size="0.0485 0.0305 0.003" pos="0 0.0055 -0.029" mass="0.03" class="sole"/>
              </body>
            </body>
          </body>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
