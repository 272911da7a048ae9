<?xml version="1.0"?>
<package format="3">
  <name>ukemi_control</name>
  <version>0.1.0</version>
  <description>The control loop, safety, policies, controllers and tasks</description>
  <maintainer email="maintainers@ukemi.invalid">The Ukemi maintainers</maintainer>
  <license>Apache-2.0</license>
  <exec_depend>ukemi_core</exec_depend>
  <exec_depend>ukemi_dynamixel</exec_depend>
  <exec_depend>python3-click</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pydantic</exec_depend>
  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
