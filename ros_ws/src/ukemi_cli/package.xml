<?xml version="1.0"?>
<package format="3">
  <name>ukemi_cli</name>
  <version>0.1.0</version>
  <description>The ukemi command</description>
  <maintainer email="maintainers@ukemi.invalid">The Ukemi maintainers</maintainer>
  <license>Apache-2.0</license>
  <exec_depend>ukemi_core</exec_depend>
  <exec_depend>python3-click</exec_depend>
  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
