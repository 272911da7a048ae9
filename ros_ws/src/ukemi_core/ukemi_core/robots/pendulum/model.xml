<!-- 0.2 kg at the end of a 20 g arm of 0.12 m: a sixth of an AX-12A's stall torque when level. -->
<mujoco model="pendulum">
  <compiler angle="radian"/>
  <worldbody>
    <body name="arm" pos="0 0 0.2">
      <joint name="swing" axis="0 1 0"/>
      <geom type="capsule" size="0.004" fromto="0 0 0 0 0 -0.12" mass="0.02"/>
      <geom type="sphere" size="0.018" pos="0 0 -0.12" mass="0.2"/>
    </body>
  </worldbody>
</mujoco>
