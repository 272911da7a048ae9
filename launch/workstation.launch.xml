<launch>
  <arg name="robot" default="bioloid_gp" description="A shipped robot, or the path of a robot.toml"/>
  <arg name="port" default="virtual" description="Not used here: the robot node has the port"/>
  <arg name="namespace" default="" description="Keeps several robots apart"/>
  <arg name="network" default="$(env UKEMI_NETWORK localhost)" description="With subnet, anyone on the network can move the robot">
    <choice value="localhost"/>
    <choice value="subnet"/>
  </arg>
  <arg name="seed" default="0" description="Picks the searches' random numbers"/>
  <arg name="experiment" default="true" description="With false, the sim node alone stays, and learns from any trial"/>
  <arg name="task" default="" description="What to transfer: walk, kick, track, posture, trace or pose; by default what suits the robot"/>
  <arg name="protocol" default="" description="A protocol file, whose policies are compared in place of a transfer"/>
  <arg name="out" default="" description="The experiment's folder; by default experiments/NAMESPACE/TASK"/>
  <arg name="start" default="" description="The policy file to try first, in place of a cautious one"/>
  <arg name="targets" default="" description="A CSV file with the path for trace, or the poses for pose"/>
  <arg name="method" default="" description="How to search: cma-es, cma-c or direct; linear or cubic, to cover a range; or a planner such as mpc"/>
  <arg name="max_trials" default="5" description="Give up after these"/>
  <arg name="generations" default="12" description="Length of a search"/>
  <let name="idle" value="false" if="$(var experiment)"/>
  <let name="idle" value="true" unless="$(var experiment)"/>
  <arg name="study" default="$(var idle)" description="Learn from trials that no experiment ordered; by default if none runs"/>
  <arg name="workshop" default="" description="The sim node's folder; by default workshop/ROBOT/NAMESPACE"/>
  <arg name="shadow" default="false" description="Run the corrected model beside the robot, and warn of drift"/>
  <arg name="bias" default="" description="The shadow's bias file; by default the one that was learned last"/>

  <set_env name="UKEMI_NETWORK" value="$(var network)"/>
  <set_env name="UKEMI_STOP_WITH_PARENT" value="1"/>
  <include file="$(dirname)/exit_code.launch.py"/>

  <node pkg="ukemi_ros_sim" exec="sim" namespace="$(var namespace)" output="screen" respawn="true" respawn_delay="2">
    <param name="robot" value="$(var robot)" type="str"/>
    <param name="workshop" value="$(var workshop)" type="str"/>
    <param name="shadow" value="$(var shadow)"/>
    <param name="bias" value="$(var bias)" type="str"/>
    <param name="generations" value="$(var generations)"/>
    <param name="seed" value="$(var seed)"/>
    <param name="study" value="$(var study)"/>
  </node>

  <node pkg="ukemi_ros_sim" exec="experiment" namespace="$(var namespace)" output="screen" on_exit="shutdown" if="$(var experiment)">
    <param name="robot" value="$(var robot)" type="str"/>
    <param name="task" value="$(var task)" type="str"/>
    <param name="protocol" value="$(var protocol)" type="str"/>
    <param name="out" value="$(var out)" type="str"/>
    <param name="start" value="$(var start)" type="str"/>
    <param name="targets" value="$(var targets)" type="str"/>
    <param name="method" value="$(var method)" type="str"/>
    <param name="max_trials" value="$(var max_trials)"/>
    <param name="generations" value="$(var generations)"/>
    <param name="seed" value="$(var seed)"/>
  </node>
</launch>
