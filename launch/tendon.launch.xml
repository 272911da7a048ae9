<launch>
  <!-- A tendon rig and a workstation on one computer. It takes the arguments of robot.launch.xml and
       workstation.launch.xml. With experiment:=false torque:=true, the rig holds and follows robot/target. -->
  <arg name="robot" default="tendon_finger" description="A shipped rig, or the path of a robot.toml"/>
  <include file="$(dirname)/hil.launch.xml"/>
</launch>
