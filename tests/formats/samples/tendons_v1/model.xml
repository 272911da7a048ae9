<!-- An index finger of human size, palm down, pointing along x with the thumb towards +y. The bodies are drawn in the
     relaxed pose. Flexors run under the joints through rings. The extensor and the intrinsic muscles' lateral bands
     pass over the knuckles. Every cord turns a corner at the wrist, on its way from the spool. -->
<mujoco model="tendon_finger">
  <compiler angle="radian"/>
  <default>
    <joint axis="0 1 0" armature="2e-5" solreflimit="0.012 1" solimplimit="0.99 0.999 0.001"/>
    <geom contype="0" conaffinity="0"/>
    <site size="0.001"/>
    <default class="knuckle">
      <geom type="cylinder" zaxis="0 1 0" mass="0"/>
    </default>
    <default class="spool">
      <joint armature="0"/>
      <geom type="cylinder" size="0.018 0.004" zaxis="0 1 0" mass="0.008"/>
    </default>
  </default>
  <worldbody>
    <geom name="palm" type="box" size="0.032 0.012 0.007" pos="-0.042 0 0"/>
    <site name="di_fairlead" pos="-0.11 0.03 -0.03"/>
    <site name="di_wrist" pos="-0.075 0.012 0.002"/>
    <site name="di_palm" pos="-0.01 0.008 -0.003"/>
    <site name="edc_fairlead" pos="-0.11 0.006 -0.03"/>
    <site name="edc_wrist" pos="-0.075 0 0.008"/>
    <site name="edc_palm" pos="-0.016 0 0.007"/>
    <site name="fdp_fairlead" pos="-0.11 -0.006 -0.03"/>
    <site name="fdp_wrist" pos="-0.075 0 -0.006"/>
    <site name="fdp_palm" pos="-0.01 0 -0.008"/>
    <site name="fds_fairlead" pos="-0.11 -0.018 -0.03"/>
    <site name="fds_wrist" pos="-0.075 -0.003 -0.008"/>
    <site name="fds_palm" pos="-0.01 0 -0.009"/>
    <site name="lumbrical_fairlead" pos="-0.11 0.018 -0.03"/>
    <site name="lumbrical_wrist" pos="-0.075 0.008 -0.006"/>
    <site name="lumbrical_palm" pos="-0.01 0.006 -0.007"/>
    <site name="pi_fairlead" pos="-0.11 -0.03 -0.03"/>
    <site name="pi_wrist" pos="-0.075 -0.012 0.002"/>
    <site name="pi_palm" pos="-0.01 -0.008 -0.004"/>
    <body name="knuckle">
      <joint name="abduction" axis="0 0 1" range="-0.45 0.45" stiffness="0.3" damping="0.008"/>
      <geom name="mcp" class="knuckle" size="0.01 0.008" mass="0.004"/>
      <site name="over_mcp" pos="0.008 0 0.02"/>
      <body name="proximal" euler="0 0.1 0">
        <joint name="mcp" ref="0.1" springref="0.1" range="-0.4 1.5" stiffness="0.25" damping="0.008"/>
        <geom type="capsule" size="0.008" fromto="0 0 0 0.045 0 0" mass="0.013"/>
        <geom name="pip" class="knuckle" size="0.004 0.007" pos="0.045 0 0"/>
        <geom name="pip_band" class="knuckle" size="0.003 0.008" pos="0.045 0 0"/>
        <site name="over_pip" pos="0.052 0 0.01"/>
        <site name="di_end" pos="0.011 0.008 -0.002"/>
        <site name="edc_hood" pos="0.02 0 0.006"/>
        <site name="fdp_a2" pos="0.011 0 -0.008"/>
        <site name="fds_a2" pos="0.011 0 -0.009"/>
        <site name="fdp_a3" pos="0.036 0 -0.006"/>
        <site name="fds_a3" pos="0.037 0 -0.005"/>
        <site name="lumbrical_ring" pos="0.011 0.006 -0.005"/>
        <site name="pi_ring" pos="0.011 -0.008 -0.003"/>
        <site name="lumbrical_band" pos="0.035 0.005 0.003"/>
        <site name="pi_band" pos="0.035 -0.005 0.003"/>
        <body name="middle" pos="0.045 0 0" euler="0 0.8 0">
          <joint name="pip" ref="0.8" springref="0.8" range="0 1.9" stiffness="0.11" damping="0.003"/>
          <geom type="capsule" size="0.007" fromto="0 0 0 0.026 0 0" mass="0.006"/>
          <geom name="dip" class="knuckle" size="0.003 0.006" pos="0.026 0 0"/>
          <site name="over_dip" pos="0.031 0 0.007"/>
          <site name="edc_end" pos="0.01 0 0.004"/>
          <site name="fds_end" pos="0.008 0 -0.005"/>
          <site name="fdp_a4" pos="0.009 0 -0.006"/>
          <site name="fdp_a5" pos="0.022 0 -0.004"/>
          <site name="lumbrical_slip" pos="0.014 0.002 0.003"/>
          <site name="pi_slip" pos="0.014 -0.002 0.003"/>
          <body name="distal" pos="0.026 0 0" euler="0 0.4 0">
            <joint name="dip" ref="0.4" springref="0.4" range="-0.1 1.4" stiffness="0.06" damping="0.002"/>
            <geom type="capsule" size="0.006" fromto="0 0 0 0.016 0 0" mass="0.004"/>
            <site name="fdp_end" pos="0.004 0 -0.004"/>
            <site name="band_end" pos="0.007 0 0.002"/>
            <site name="tip" pos="0.022 0 0"/>
          </body>
        </body>
      </body>
    </body>
    <body name="di_spool" pos="-0.14 0.03 -0.048" childclass="spool"><joint name="di" axis="0 -1 0"/><geom/></body>
    <body name="edc_spool" pos="-0.14 0.006 -0.048" childclass="spool"><joint name="edc" axis="0 -1 0"/><geom/></body>
    <body name="fdp_spool" pos="-0.14 -0.006 -0.048" childclass="spool"><joint name="fdp" axis="0 -1 0"/><geom/></body>
    <body name="fds_spool" pos="-0.14 -0.018 -0.048" childclass="spool"><joint name="fds" axis="0 -1 0"/><geom/></body>
    <body name="lumbrical_spool" pos="-0.14 0.018 -0.048" childclass="spool"><joint name="lumbrical" axis="0 -1 0"/><geom/></body>
    <body name="pi_spool" pos="-0.14 -0.03 -0.048" childclass="spool"><joint name="pi" axis="0 -1 0"/><geom/></body>
  </worldbody>
  <tendon>
    <spatial name="di">
      <site site="di_fairlead"/><site site="di_wrist"/><site site="di_palm"/><site site="di_end"/>
    </spatial>
    <spatial name="edc">
      <site site="edc_fairlead"/><site site="edc_wrist"/><site site="edc_palm"/><geom geom="mcp" sidesite="over_mcp"/>
      <site site="edc_hood"/><geom geom="pip" sidesite="over_pip"/><site site="edc_end"/>
    </spatial>
    <spatial name="fdp">
      <site site="fdp_fairlead"/><site site="fdp_wrist"/><site site="fdp_palm"/><site site="fdp_a2"/>
      <site site="fdp_a3"/><site site="fdp_a4"/><site site="fdp_a5"/><site site="fdp_end"/>
    </spatial>
    <spatial name="fds">
      <site site="fds_fairlead"/><site site="fds_wrist"/><site site="fds_palm"/><site site="fds_a2"/>
      <site site="fds_a3"/><site site="fds_end"/>
    </spatial>
    <spatial name="lumbrical">
      <site site="lumbrical_fairlead"/><site site="lumbrical_wrist"/><site site="lumbrical_palm"/>
      <site site="lumbrical_ring"/><site site="lumbrical_band"/><geom geom="pip_band" sidesite="over_pip"/>
      <site site="lumbrical_slip"/><geom geom="dip" sidesite="over_dip"/><site site="band_end"/>
    </spatial>
    <spatial name="pi">
      <site site="pi_fairlead"/><site site="pi_wrist"/><site site="pi_palm"/>
      <site site="pi_ring"/><site site="pi_band"/><geom geom="pip_band" sidesite="over_pip"/>
      <site site="pi_slip"/><geom geom="dip" sidesite="over_dip"/><site site="band_end"/>
    </spatial>
  </tendon>
</mujoco>
