<launch>
  <arg name="robot" default="bioloid_gp" description="A shipped robot, or the path of a robot.toml"/>
  <arg name="port" default="virtual" description="A serial device, or virtual[:N] for unit N"/>
  <arg name="namespace" default="" description="Keeps several robots apart"/>
  <arg name="network" default="$(env UKEMI_NETWORK localhost)" description="With subnet, anyone on the network can move the robot">
    <choice value="localhost"/>
    <choice value="subnet"/>
  </arg>
  <arg name="seed" default="0" description="Picks the virtual robot's noise, and the searches' random numbers"/>
  <arg name="policy" default="" description="The policy file to deploy at the start; by default the untuned one"/>
  <arg name="calibration" default="" description="A calibration file, or none; by default the one in ~/.config/ukemi"/>
  <arg name="guard" default="" description="The fall guard's library, or none; by default the robot's own"/>
  <arg name="get_up" default="false" description="A fallen robot gets up by itself when torque or a trial is asked for"/>
  <arg name="trials" default="" description="Where the robot keeps trials; by default trials/ROBOT/NAMESPACE"/>
  <arg name="torque" default="false" description="Stand up at the start"/>
  <arg name="yes" default="false" description="Run trials on a device without the operator's go-ahead"/>
  <arg name="autostart" default="true" description="Configure and activate the robot node without being told"/>
  <arg name="real_joints" default="" description="Mixed mode: the joints on the port, with commas between"/>
  <arg name="body" default="virtual" description="Mixed mode: the virtual unit that has the other joints"/>
  <arg name="imu_topic" default="" description="A sensor_msgs/Imu topic, in place of the IMU on the bus"/>
  <arg name="pose_topic" default="" description="A geometry_msgs/PoseStamped topic, in place of the tape measure"/>
  <arg name="markers_topic" default="" description="A rig's geometry_msgs/PoseArray topic; on a device, by default the robot file's"/>
  <arg name="command_timeout" default="0.5" description="The robot stands when cmd_vel is silent this long, in s"/>
  <arg name="max_speed" default="0.1" description="cmd_vel is limited to this, and to half of it backwards and sideways, in m/s"/>
  <arg name="max_turn" default="0.3" description="cmd_vel is limited to this, in rad/s"/>

  <set_env name="UKEMI_NETWORK" value="$(var network)"/>
  <set_env name="UKEMI_STOP_WITH_PARENT" value="1"/>
  <include file="$(dirname)/exit_code.launch.py"/>

  <!-- SIGKILL follows SIGTERM, so the node is given time to bring the robot to rest. -->
  <node pkg="ukemi_ros" exec="robot" namespace="$(var namespace)" output="screen" on_exit="shutdown" sigterm_timeout="15">
    <param name="robot" value="$(var robot)" type="str"/>
    <param name="port" value="$(var port)" type="str"/>
    <param name="seed" value="$(var seed)"/>
    <param name="policy" value="$(var policy)" type="str"/>
    <param name="calibration" value="$(var calibration)" type="str"/>
    <param name="guard" value="$(var guard)" type="str"/>
    <param name="get_up" value="$(var get_up)"/>
    <param name="trials" value="$(var trials)" type="str"/>
    <param name="torque" value="$(var torque)"/>
    <param name="yes" value="$(var yes)"/>
    <param name="autostart" value="$(var autostart)"/>
    <param name="real_joints" value="$(var real_joints)" type="str"/>
    <param name="body" value="$(var body)" type="str"/>
    <param name="imu_topic" value="$(var imu_topic)" type="str"/>
    <param name="pose_topic" value="$(var pose_topic)" type="str"/>
    <param name="markers_topic" value="$(var markers_topic)" type="str"/>
    <param name="command_timeout" value="$(var command_timeout)"/>
    <param name="max_speed" value="$(var max_speed)"/>
    <param name="max_turn" value="$(var max_turn)"/>
  </node>
</launch>
