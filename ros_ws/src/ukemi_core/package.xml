<?xml version="1.0"?>
<package format="3">
  <name>ukemi_core</name>
  <version>0.1.0</version>
  <description>Robot descriptions, observations, commands, trials and errors</description>
  <maintainer email="maintainers@ukemi.invalid">The Ukemi maintainers</maintainer>
  <license>Apache-2.0</license>
  <!-- mcap and tomli-w come from pip. -->
  <exec_depend>python3-bs4</exec_depend>
  <exec_depend>python3-click</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pydantic</exec_depend>
  <exec_depend>python3-rich</exec_depend>
  <exec_depend>python3-rosbags-pip</exec_depend>
  <exec_depend>python3-ruamel.yaml</exec_depend>
  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
