<!-- An elastic sheet of 150 by 120 mm, stretched in a level frame: the skin round two eyes, with the forehead towards
     +y. It is a lattice of twelve beads that slide in the plane, each of them a marker. -->
<mujoco model="tendon_skin">
  <compiler angle="radian"/>
  <default>
    <geom contype="0" conaffinity="0"/>
    <site size="0.001"/>
    <default class="bead">
      <joint type="slide" damping="10"/>
      <geom type="sphere" size="0.003" mass="0.01"/>
    </default>
    <default class="straight"><tendon stiffness="160" springlength="0.02"/></default>
    <default class="diagonal"><tendon stiffness="80" springlength="0.0283"/></default>
    <default class="spool"><geom type="cylinder" size="0.01 0.004" zaxis="1 0 0" mass="0.004"/></default>
  </default>
  <worldbody>
    <geom name="frame" type="box" size="0.075 0.06 0.001" pos="0 0 -0.005"/>
    <site name="edge_00" pos="-0.075 0.06 0"/>
    <site name="edge_01" pos="-0.075 0.03 0"/>
    <site name="edge_02" pos="-0.075 0.0 0"/>
    <site name="edge_03" pos="-0.075 -0.03 0"/>
    <site name="edge_04" pos="-0.075 -0.06 0"/>
    <site name="edge_10" pos="-0.045 0.06 0"/>
    <site name="edge_14" pos="-0.045 -0.06 0"/>
    <site name="edge_20" pos="-0.015 0.06 0"/>
    <site name="edge_24" pos="-0.015 -0.06 0"/>
    <site name="edge_30" pos="0.015 0.06 0"/>
    <site name="edge_34" pos="0.015 -0.06 0"/>
    <site name="edge_40" pos="0.045 0.06 0"/>
    <site name="edge_44" pos="0.045 -0.06 0"/>
    <site name="edge_50" pos="0.075 0.06 0"/>
    <site name="edge_51" pos="0.075 0.03 0"/>
    <site name="edge_52" pos="0.075 0.0 0"/>
    <site name="edge_53" pos="0.075 -0.03 0"/>
    <site name="edge_54" pos="0.075 -0.06 0"/>
    <site name="right_frontalis_fairlead" pos="-0.06 0.13 -0.03"/><site name="right_frontalis_eyelet" pos="-0.04 0.085 0"/>
    <site name="left_frontalis_fairlead" pos="0.06 0.13 -0.03"/><site name="left_frontalis_eyelet" pos="0.04 0.085 0"/>
    <site name="corrugator_fairlead" pos="0.0 0.13 -0.03"/><site name="corrugator_eyelet" pos="-0.006 0.085 0"/>
    <site name="right_levator_fairlead" pos="-0.03 0.13 -0.03"/><site name="right_levator_eyelet" pos="-0.024 0.085 0"/>
    <site name="left_levator_fairlead" pos="0.03 0.13 -0.03"/><site name="left_levator_eyelet" pos="0.024 0.085 0"/>
    <site name="right_orbicularis_fairlead" pos="-0.09 0.13 -0.03"/><site name="right_orbicularis_eyelet" pos="-0.1 0.03 0"/>
    <site name="left_orbicularis_fairlead" pos="0.09 0.13 -0.03"/><site name="left_orbicularis_eyelet" pos="0.1 0.03 0"/>
    <body name="brow_right_outer" pos="-0.045 0.03 0" childclass="bead">
      <joint name="brow_right_outer_x" axis="1 0 0"/><joint name="brow_right_outer_y" axis="0 1 0"/>
      <geom/><site name="brow_right_outer"/>
    </body>
    <body name="brow_right_inner" pos="-0.015 0.03 0" childclass="bead">
      <joint name="brow_right_inner_x" axis="1 0 0"/><joint name="brow_right_inner_y" axis="0 1 0"/>
      <geom/><site name="brow_right_inner"/>
    </body>
    <body name="brow_left_inner" pos="0.015 0.03 0" childclass="bead">
      <joint name="brow_left_inner_x" axis="1 0 0"/><joint name="brow_left_inner_y" axis="0 1 0"/>
      <geom/><site name="brow_left_inner"/>
    </body>
    <body name="brow_left_outer" pos="0.045 0.03 0" childclass="bead">
      <joint name="brow_left_outer_x" axis="1 0 0"/><joint name="brow_left_outer_y" axis="0 1 0"/>
      <geom/><site name="brow_left_outer"/>
    </body>
    <body name="lid_right_outer" pos="-0.045 0.0 0" childclass="bead">
      <joint name="lid_right_outer_x" axis="1 0 0"/><joint name="lid_right_outer_y" axis="0 1 0"/>
      <geom/><site name="lid_right_outer"/>
    </body>
    <body name="lid_right_inner" pos="-0.015 0.0 0" childclass="bead">
      <joint name="lid_right_inner_x" axis="1 0 0"/><joint name="lid_right_inner_y" axis="0 1 0"/>
      <geom/><site name="lid_right_inner"/>
    </body>
    <body name="lid_left_inner" pos="0.015 0.0 0" childclass="bead">
      <joint name="lid_left_inner_x" axis="1 0 0"/><joint name="lid_left_inner_y" axis="0 1 0"/>
      <geom/><site name="lid_left_inner"/>
    </body>
    <body name="lid_left_outer" pos="0.045 0.0 0" childclass="bead">
      <joint name="lid_left_outer_x" axis="1 0 0"/><joint name="lid_left_outer_y" axis="0 1 0"/>
      <geom/><site name="lid_left_outer"/>
    </body>
    <body name="cheek_right_outer" pos="-0.045 -0.03 0" childclass="bead">
      <joint name="cheek_right_outer_x" axis="1 0 0"/><joint name="cheek_right_outer_y" axis="0 1 0"/>
      <geom/><site name="cheek_right_outer"/>
    </body>
    <body name="cheek_right_inner" pos="-0.015 -0.03 0" childclass="bead">
      <joint name="cheek_right_inner_x" axis="1 0 0"/><joint name="cheek_right_inner_y" axis="0 1 0"/>
      <geom/><site name="cheek_right_inner"/>
    </body>
    <body name="cheek_left_inner" pos="0.015 -0.03 0" childclass="bead">
      <joint name="cheek_left_inner_x" axis="1 0 0"/><joint name="cheek_left_inner_y" axis="0 1 0"/>
      <geom/><site name="cheek_left_inner"/>
    </body>
    <body name="cheek_left_outer" pos="0.045 -0.03 0" childclass="bead">
      <joint name="cheek_left_outer_x" axis="1 0 0"/><joint name="cheek_left_outer_y" axis="0 1 0"/>
      <geom/><site name="cheek_left_outer"/>
    </body>
    <body name="right_frontalis_spool" pos="-0.06 0.15 -0.04" childclass="spool">
      <joint name="right_frontalis" axis="-1 0 0"/><geom/>
    </body>
    <body name="left_frontalis_spool" pos="0.06 0.15 -0.04" childclass="spool">
      <joint name="left_frontalis" axis="-1 0 0"/><geom/>
    </body>
    <body name="corrugator_spool" pos="0.0 0.15 -0.04" childclass="spool">
      <joint name="corrugator" axis="-1 0 0"/><geom/>
    </body>
    <body name="right_levator_spool" pos="-0.03 0.15 -0.04" childclass="spool">
      <joint name="right_levator" axis="-1 0 0"/><geom/>
    </body>
    <body name="left_levator_spool" pos="0.03 0.15 -0.04" childclass="spool">
      <joint name="left_levator" axis="-1 0 0"/><geom/>
    </body>
    <body name="right_orbicularis_spool" pos="-0.09 0.15 -0.04" childclass="spool">
      <joint name="right_orbicularis" axis="-1 0 0"/><geom/>
    </body>
    <body name="left_orbicularis_spool" pos="0.09 0.15 -0.04" childclass="spool">
      <joint name="left_orbicularis" axis="-1 0 0"/><geom/>
    </body>
  </worldbody>
  <tendon>
    <spatial name="right_frontalis">
      <site site="right_frontalis_fairlead"/><site site="right_frontalis_eyelet"/>
      <site site="brow_right_outer"/>
    </spatial>
    <spatial name="left_frontalis">
      <site site="left_frontalis_fairlead"/><site site="left_frontalis_eyelet"/>
      <site site="brow_left_outer"/>
    </spatial>
    <spatial name="corrugator">
      <site site="corrugator_fairlead"/><site site="corrugator_eyelet"/>
      <site site="brow_right_inner"/><site site="brow_left_inner"/>
    </spatial>
    <spatial name="right_levator">
      <site site="right_levator_fairlead"/><site site="right_levator_eyelet"/>
      <site site="lid_right_inner"/>
    </spatial>
    <spatial name="left_levator">
      <site site="left_levator_fairlead"/><site site="left_levator_eyelet"/>
      <site site="lid_left_inner"/>
    </spatial>
    <spatial name="right_orbicularis">
      <site site="right_orbicularis_fairlead"/><site site="right_orbicularis_eyelet"/>
      <site site="cheek_right_outer"/>
    </spatial>
    <spatial name="left_orbicularis">
      <site site="left_orbicularis_fairlead"/><site site="left_orbicularis_eyelet"/>
      <site site="cheek_left_outer"/>
    </spatial>
    <spatial class="diagonal"><site site="edge_00"/><site site="brow_right_outer"/></spatial>
    <spatial class="straight"><site site="edge_01"/><site site="brow_right_outer"/></spatial>
    <spatial class="diagonal"><site site="edge_01"/><site site="lid_right_outer"/></spatial>
    <spatial class="straight"><site site="edge_02"/><site site="lid_right_outer"/></spatial>
    <spatial class="diagonal"><site site="edge_02"/><site site="cheek_right_outer"/></spatial>
    <spatial class="diagonal"><site site="edge_02"/><site site="brow_right_outer"/></spatial>
    <spatial class="straight"><site site="edge_03"/><site site="cheek_right_outer"/></spatial>
    <spatial class="diagonal"><site site="edge_03"/><site site="lid_right_outer"/></spatial>
    <spatial class="diagonal"><site site="edge_04"/><site site="cheek_right_outer"/></spatial>
    <spatial class="straight"><site site="edge_10"/><site site="brow_right_outer"/></spatial>
    <spatial class="diagonal"><site site="edge_10"/><site site="brow_right_inner"/></spatial>
    <spatial class="straight"><site site="brow_right_outer"/><site site="brow_right_inner"/></spatial>
    <spatial class="straight"><site site="brow_right_outer"/><site site="lid_right_outer"/></spatial>
    <spatial class="diagonal"><site site="brow_right_outer"/><site site="lid_right_inner"/></spatial>
    <spatial class="diagonal"><site site="brow_right_outer"/><site site="edge_20"/></spatial>
    <spatial class="straight"><site site="lid_right_outer"/><site site="lid_right_inner"/></spatial>
    <spatial class="straight"><site site="lid_right_outer"/><site site="cheek_right_outer"/></spatial>
    <spatial class="diagonal"><site site="lid_right_outer"/><site site="cheek_right_inner"/></spatial>
    <spatial class="diagonal"><site site="lid_right_outer"/><site site="brow_right_inner"/></spatial>
    <spatial class="straight"><site site="cheek_right_outer"/><site site="cheek_right_inner"/></spatial>
    <spatial class="straight"><site site="cheek_right_outer"/><site site="edge_14"/></spatial>
    <spatial class="diagonal"><site site="cheek_right_outer"/><site site="edge_24"/></spatial>
    <spatial class="diagonal"><site site="cheek_right_outer"/><site site="lid_right_inner"/></spatial>
    <spatial class="diagonal"><site site="edge_14"/><site site="cheek_right_inner"/></spatial>
    <spatial class="straight"><site site="edge_20"/><site site="brow_right_inner"/></spatial>
    <spatial class="diagonal"><site site="edge_20"/><site site="brow_left_inner"/></spatial>
    <spatial class="straight"><site site="brow_right_inner"/><site site="brow_left_inner"/></spatial>
    <spatial class="straight"><site site="brow_right_inner"/><site site="lid_right_inner"/></spatial>
    <spatial class="diagonal"><site site="brow_right_inner"/><site site="lid_left_inner"/></spatial>
    <spatial class="diagonal"><site site="brow_right_inner"/><site site="edge_30"/></spatial>
    <spatial class="straight"><site site="lid_right_inner"/><site site="lid_left_inner"/></spatial>
    <spatial class="straight"><site site="lid_right_inner"/><site site="cheek_right_inner"/></spatial>
    <spatial class="diagonal"><site site="lid_right_inner"/><site site="cheek_left_inner"/></spatial>
    <spatial class="diagonal"><site site="lid_right_inner"/><site site="brow_left_inner"/></spatial>
    <spatial class="straight"><site site="cheek_right_inner"/><site site="cheek_left_inner"/></spatial>
    <spatial class="straight"><site site="cheek_right_inner"/><site site="edge_24"/></spatial>
    <spatial class="diagonal"><site site="cheek_right_inner"/><site site="edge_34"/></spatial>
    <spatial class="diagonal"><site site="cheek_right_inner"/><site site="lid_left_inner"/></spatial>
    <spatial class="diagonal"><site site="edge_24"/><site site="cheek_left_inner"/></spatial>
    <spatial class="straight"><site site="edge_30"/><site site="brow_left_inner"/></spatial>
    <spatial class="diagonal"><site site="edge_30"/><site site="brow_left_outer"/></spatial>
    <spatial class="straight"><site site="brow_left_inner"/><site site="brow_left_outer"/></spatial>
    <spatial class="straight"><site site="brow_left_inner"/><site site="lid_left_inner"/></spatial>
    <spatial class="diagonal"><site site="brow_left_inner"/><site site="lid_left_outer"/></spatial>
    <spatial class="diagonal"><site site="brow_left_inner"/><site site="edge_40"/></spatial>
    <spatial class="straight"><site site="lid_left_inner"/><site site="lid_left_outer"/></spatial>
    <spatial class="straight"><site site="lid_left_inner"/><site site="cheek_left_inner"/></spatial>
    <spatial class="diagonal"><site site="lid_left_inner"/><site site="cheek_left_outer"/></spatial>
    <spatial class="diagonal"><site site="lid_left_inner"/><site site="brow_left_outer"/></spatial>
    <spatial class="straight"><site site="cheek_left_inner"/><site site="cheek_left_outer"/></spatial>
    <spatial class="straight"><site site="cheek_left_inner"/><site site="edge_34"/></spatial>
    <spatial class="diagonal"><site site="cheek_left_inner"/><site site="edge_44"/></spatial>
    <spatial class="diagonal"><site site="cheek_left_inner"/><site site="lid_left_outer"/></spatial>
    <spatial class="diagonal"><site site="edge_34"/><site site="cheek_left_outer"/></spatial>
    <spatial class="straight"><site site="edge_40"/><site site="brow_left_outer"/></spatial>
    <spatial class="straight"><site site="brow_left_outer"/><site site="edge_51"/></spatial>
    <spatial class="straight"><site site="brow_left_outer"/><site site="lid_left_outer"/></spatial>
    <spatial class="diagonal"><site site="brow_left_outer"/><site site="edge_52"/></spatial>
    <spatial class="diagonal"><site site="brow_left_outer"/><site site="edge_50"/></spatial>
    <spatial class="straight"><site site="lid_left_outer"/><site site="edge_52"/></spatial>
    <spatial class="straight"><site site="lid_left_outer"/><site site="cheek_left_outer"/></spatial>
    <spatial class="diagonal"><site site="lid_left_outer"/><site site="edge_53"/></spatial>
    <spatial class="diagonal"><site site="lid_left_outer"/><site site="edge_51"/></spatial>
    <spatial class="straight"><site site="cheek_left_outer"/><site site="edge_53"/></spatial>
    <spatial class="straight"><site site="cheek_left_outer"/><site site="edge_44"/></spatial>
    <spatial class="diagonal"><site site="cheek_left_outer"/><site site="edge_54"/></spatial>
    <spatial class="diagonal"><site site="cheek_left_outer"/><site site="edge_52"/></spatial>
  </tendon>
</mujoco>
