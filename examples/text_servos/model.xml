<!-- 0.1 kg at the end of an arm of 0.1 m. -->
<mujoco model="text_arm">
  <worldbody>
    <body name="arm" pos="0 0 0.2">
      <joint name="swing" axis="0 1 0"/>
      <geom type="capsule" size="0.004" fromto="0 0 0 0 0 -0.1" mass="0.02"/>
      <geom type="sphere" size="0.015" pos="0 0 -0.1" mass="0.1"/>
    </body>
  </worldbody>
</mujoco>
