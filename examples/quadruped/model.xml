<!-- A made-up quadruped of 0.9 kg. Each leg has a hip and a knee that pitch, and two links of 6 cm. -->
<mujoco model="quadruped">
  <compiler angle="radian"/>
  <default>
    <joint axis="0 1 0"/>
    <geom contype="1" conaffinity="0"/>
    <default class="link"><geom type="capsule" size="0.006" fromto="0 0 0 0 0 -0.05" mass="0.065" contype="0"/></default>
    <default class="foot"><geom type="sphere" size="0.01" pos="0 0 -0.06" mass="0.005"/></default>
  </default>
  <worldbody>
    <body name="torso" pos="0 0 0.13">
      <freejoint/>
      <geom type="box" size="0.08 0.04 0.015" mass="0.55"/>
      <body name="front_left_thigh" pos="0.07 0.05 0">
        <joint name="front_left_hip"/>
        <geom class="link"/>
        <body name="front_left_shank" pos="0 0 -0.06">
          <joint name="front_left_knee"/>
          <geom class="link" mass="0.015"/>
          <geom class="foot"/>
        </body>
      </body>
      <body name="front_right_thigh" pos="0.07 -0.05 0">
        <joint name="front_right_hip"/>
        <geom class="link"/>
        <body name="front_right_shank" pos="0 0 -0.06">
          <joint name="front_right_knee"/>
          <geom class="link" mass="0.015"/>
          <geom class="foot"/>
        </body>
      </body>
      <body name="rear_left_thigh" pos="-0.07 0.05 0">
        <joint name="rear_left_hip"/>
        <geom class="link"/>
        <body name="rear_left_shank" pos="0 0 -0.06">
          <joint name="rear_left_knee"/>
          <geom class="link" mass="0.015"/>
          <geom class="foot"/>
        </body>
      </body>
      <body name="rear_right_thigh" pos="-0.07 -0.05 0">
        <joint name="rear_right_hip"/>
        <geom class="link"/>
        <body name="rear_right_shank" pos="0 0 -0.06">
          <joint name="rear_right_knee"/>
          <geom class="link" mass="0.015"/>
          <geom class="foot"/>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
