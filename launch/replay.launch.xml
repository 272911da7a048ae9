<launch>
  <arg name="log" description="A trial's folder, or a BAM file"/>
  <arg name="bias" default="" description="A bias file; by default the nominal model plays"/>
  <arg name="robot" default="" description="By default the one that the log carries"/>
  <arg name="port" default="virtual" description="Not used here: a replay moves no robot"/>
  <arg name="namespace" default="" description="Keeps several robots apart"/>
  <arg name="network" default="$(env UKEMI_NETWORK localhost)" description="With subnet, anyone on the network can watch and pause the replay">
    <choice value="localhost"/>
    <choice value="subnet"/>
  </arg>
  <arg name="rate" default="1.0" description="Seconds of the log in one second, from 0.01 to 100"/>
  <arg name="paused" default="false" description="Wait for replay/pause to be called with false"/>
  <arg name="loop" default="true" description="Begin again at the end"/>

  <set_env name="UKEMI_NETWORK" value="$(var network)"/>
  <set_env name="UKEMI_STOP_WITH_PARENT" value="1"/>
  <include file="$(dirname)/exit_code.launch.py"/>

  <node pkg="ukemi_ros_sim" exec="replay" namespace="$(var namespace)" output="screen" on_exit="shutdown">
    <param name="log" value="$(var log)" type="str"/>
    <param name="bias" value="$(var bias)" type="str"/>
    <param name="robot" value="$(var robot)" type="str"/>
    <param name="rate" value="$(var rate)"/>
    <param name="paused" value="$(var paused)"/>
    <param name="loop" value="$(var loop)"/>
  </node>
</launch>
