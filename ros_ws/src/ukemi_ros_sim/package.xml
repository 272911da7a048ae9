<?xml version="1.0"?>
<package format="3">
  <name>ukemi_ros_sim</name>
  <version>0.1.0</version>
  <description>The sim, experiment and replay nodes</description>
  <maintainer email="maintainers@ukemi.invalid">The Ukemi maintainers</maintainer>
  <license>Apache-2.0</license>
  <!-- ukemi_sim comes from pip, with MuJoCo and torch. -->
  <exec_depend>ukemi_control</exec_depend>
  <exec_depend>ukemi_core</exec_depend>
  <exec_depend>ukemi_ros</exec_depend>
  <exec_depend>builtin_interfaces</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pydantic</exec_depend>
  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
