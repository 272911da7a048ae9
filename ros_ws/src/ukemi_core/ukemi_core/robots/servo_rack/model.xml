<!-- A row of pendulums, each weighted to about a tenth of its servo's stall torque when level. -->
<mujoco model="servo_rack">
  <compiler angle="radian"/>
  <worldbody>
    <body name="ax_arm" pos="0 0 0.2">
      <joint name="ax" axis="0 1 0"/>
      <geom type="capsule" size="0.003" fromto="0 0 0 0 0 -0.1" mass="0.005"/>
      <geom type="sphere" size="0.018" pos="0 0 -0.1" mass="0.15"/>
    </body>
    <body name="mx_arm" pos="0 0.08 0.2">
      <joint name="mx" axis="0 1 0"/>
      <geom type="capsule" size="0.003" fromto="0 0 0 0 0 -0.1" mass="0.005"/>
      <geom type="sphere" size="0.018" pos="0 0 -0.1" mass="0.25"/>
    </body>
    <body name="mx2_arm" pos="0 0.16 0.2">
      <joint name="mx2" axis="0 1 0"/>
      <geom type="capsule" size="0.003" fromto="0 0 0 0 0 -0.1" mass="0.005"/>
      <geom type="sphere" size="0.018" pos="0 0 -0.1" mass="0.6"/>
    </body>
    <body name="xl430_arm" pos="0 0.24 0.2">
      <joint name="xl430" axis="0 1 0"/>
      <geom type="capsule" size="0.003" fromto="0 0 0 0 0 -0.1" mass="0.005"/>
      <geom type="sphere" size="0.018" pos="0 0 -0.1" mass="0.14"/>
    </body>
    <body name="xm430_arm" pos="0 0.32 0.2">
      <joint name="xm430" axis="0 1 0"/>
      <geom type="capsule" size="0.003" fromto="0 0 0 0 0 -0.1" mass="0.005"/>
      <geom type="sphere" size="0.018" pos="0 0 -0.1" mass="0.4"/>
    </body>
    <body name="xl320_arm" pos="0 0.4 0.2">
      <joint name="xl320" axis="0 1 0"/>
      <geom type="capsule" size="0.003" fromto="0 0 0 0 0 -0.1" mass="0.005"/>
      <geom type="sphere" size="0.018" pos="0 0 -0.1" mass="0.04"/>
    </body>
    <body name="xl330_arm" pos="0 0.48 0.2">
      <joint name="xl330" axis="0 1 0"/>
      <geom type="capsule" size="0.003" fromto="0 0 0 0 0 -0.1" mass="0.005"/>
      <geom type="sphere" size="0.018" pos="0 0 -0.1" mass="0.05"/>
    </body>
  </worldbody>
</mujoco>
