<?xml version="1.0"?>
<package format="3">
  <name>ukemi_dynamixel</name>
  <version>0.1.0</version>
  <description>The servo bus: dynamixel-sdk made safe, with control tables as data</description>
  <maintainer email="maintainers@ukemi.invalid">The Ukemi maintainers</maintainer>
  <license>Apache-2.0</license>
  <exec_depend>ukemi_core</exec_depend>
  <exec_depend version_gte="4.0.5">dynamixel_sdk</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pydantic</exec_depend>
  <exec_depend>python3-serial</exec_depend>
  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
