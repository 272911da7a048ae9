<mujoco model="walker">
  <compiler angle="radian" balanceinertia="true" />
  <default>
    <geom contype="1" conaffinity="0" />
  </default>
  <asset>
    <mesh name="hull_1" vertex="-0.01285 -0.015 -0.00921 -0.01285 0.015 -0.00921 0.00783 -0.015 -0.07608 0.03649 -0.015 -0.06722 0.00783 0.015 -0.07608 0.01581 0.015 -0.00034 0.01581 -0.015 -0.00034 0.03649 0.015 -0.06722" />
    <mesh name="hull_2" vertex="-0.01581 -0.015 -0.00034 -0.01581 0.015 -0.00034 -0.03649 -0.015 -0.06722 -0.00783 -0.015 -0.07608 -0.03649 0.015 -0.06722 0.01285 0.015 -0.00921 0.01285 -0.015 -0.00921 -0.00783 0.015 -0.07608" />
    <mesh name="hull_3" vertex="-0.01285 -0.015 -0.00921 -0.01285 0.015 -0.00921 0.00783 -0.015 -0.07608 0.03649 -0.015 -0.06722 0.00783 0.015 -0.07608 0.01581 0.015 -0.00034 0.01581 -0.015 -0.00034 0.03649 0.015 -0.06722" />
    <mesh name="hull_4" vertex="-0.01581 -0.015 -0.00034 -0.01581 0.015 -0.00034 -0.03649 -0.015 -0.06722 -0.00783 -0.015 -0.07608 -0.03649 0.015 -0.06722 0.01285 0.015 -0.00921 0.01285 -0.015 -0.00921 -0.00783 0.015 -0.07608" />
  </asset>
  <worldbody>
    <body name="root" pos="0 0 0.2813462">
      <freejoint />
      <inertial pos="0 0 0" mass="0.6" fullinertia="4e-05 5e-05 3e-05 1e-06 0 0" />
      <geom pos="0 0 0" type="box" size="0.035 0.05 0.05" />
      <body name="a_hip" pos="0 -0.036 -0.07">
        <joint name="a1" axis="-1 0 0" />
        <inertial pos="0 0 0" mass="0.06" fullinertia="4e-05 5e-05 3e-05 1e-06 0 0" />
        <geom pos="0 0 0" type="box" size="0.015 0.015 0.015" />
        <body name="a_thigh" pos="0 0 -0.02">
          <joint name="a2" axis="0 -1 0" />
          <inertial pos="0.0118208 0 -0.0382135" mass="0.08" fullinertia="3.91267e-05 5e-05 3.08733e-05 9.55336e-07 2.82321e-06 2.9552e-07" />
          <geom type="mesh" mesh="hull_1" />
          <body name="a_shin" pos="0.0236416 0 -0.0764269">
            <joint name="a3" axis="0 1 0" />
            <inertial pos="-0.0118208 0 -0.0382135" mass="0.0504" fullinertia="2.28928e-05 2.436e-05 9.02718e-06 0 -4.743e-06 0" />
            <geom type="mesh" mesh="hull_2" />
            <body name="a_ankle" pos="-0.022164 0 -0.0716502">
              <joint name="a4" axis="0 1 0" />
              <inertial pos="0 0 0" mass="0.08" fullinertia="3.96053e-05 5e-05 3.03947e-05 9.80067e-07 -1.94709e-06 -1.98669e-07" />
              <geom pos="0 0 0" quat="0.9950042 0 0.0998334 0" type="box" size="0.015 0.015 0.015" />
              <body name="a_foot" pos="0 0 0" quat="0.9950042 0 0.0998334 0">
                <joint name="a5" axis="-1 0 0" />
                <inertial pos="0.005 0 -0.03" mass="0.04" fullinertia="4e-05 5e-05 3e-05 1e-06 0 0" />
                <geom pos="0.005 0 -0.0299" type="box" size="0.05 0.03 0.0031" contype="3" conaffinity="2" />
              </body>
            </body>
          </body>
        </body>
      </body>
      <body name="b_hip" pos="0 0.036 -0.07">
        <joint name="b1" axis="1 0 0" />
        <inertial pos="0 0 0" mass="0.06" fullinertia="4e-05 5e-05 3e-05 1e-06 0 0" />
        <geom pos="0 0 0" type="box" size="0.015 0.015 0.015" />
        <body name="b_thigh" pos="0 0 -0.02">
          <joint name="b2" axis="0 1 0" />
          <inertial pos="0.0118208 0 -0.0382135" mass="0.08" fullinertia="3.91267e-05 5e-05 3.08733e-05 9.55336e-07 2.82321e-06 2.9552e-07" />
          <geom type="mesh" mesh="hull_3" />
          <body name="b_shin" pos="0.0236416 0 -0.0764269">
            <joint name="b3" axis="0 -1 0" />
            <inertial pos="-0.0118208 0 -0.0382135" mass="0.0504" fullinertia="2.28928e-05 2.436e-05 9.02718e-06 0 -4.743e-06 0" />
            <geom type="mesh" mesh="hull_4" />
            <body name="b_ankle" pos="-0.022164 0 -0.0716502">
              <joint name="b4" axis="0 1 0" />
              <inertial pos="0 0 0" mass="0.08" fullinertia="3.96053e-05 5e-05 3.03947e-05 9.80067e-07 -1.94709e-06 -1.98669e-07" />
              <geom pos="0 0 0" quat="0.9950042 0 0.0998334 0" type="box" size="0.015 0.015 0.015" />
              <body name="b_foot" pos="0 0 0" quat="0.9950042 0 0.0998334 0">
                <joint name="b5" axis="-1 0 0" />
                <inertial pos="0.005 0 -0.03" mass="0.04" fullinertia="4e-05 5e-05 3e-05 1e-06 0 0" />
                <geom pos="0.005 0 -0.0299" type="box" size="0.05 0.03 0.0031" contype="3" conaffinity="2" />
              </body>
            </body>
          </body>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
