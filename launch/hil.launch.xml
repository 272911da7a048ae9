<launch>
  <!-- Robot and workstation on one computer. It takes the arguments of both files. -->
  <let name="folder" value="$(dirname)"/>
  <include file="$(var folder)/robot.launch.xml"/>
  <include file="$(var folder)/workstation.launch.xml"/>
</launch>
