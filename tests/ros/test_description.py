from xml.etree.ElementTree import fromstring

import mujoco
import numpy as np
import pytest

from ukemi_core.links import BASE, FramePose, read_links
from ukemi_core.urdf import to_urdf
from ukemi_ros.description import transforms

AWKWARD = """
<mujoco>
  <default><default class="tilted"><joint axis="1 1 0"/></default></default>
  <worldbody>
    <frame pos="0 0.1 0.3" euler="10 20 30">
      <body name="arm" pos="0.1 0 0" xyaxes="0 1 0 -1 0 1" childclass="tilted">
        <joint name="swing" pos="0 0.02 0.03" ref="15"/>
        <geom type="capsule" fromto="0 0 0 0 0.1 0.1" size="0.01"/>
        <body name="tip" pos="0 0.1 0.1" euler="0 90 0"><geom size="0.02"/></body>
      </body>
    </frame>
  </worldbody>
</mujoco>
"""


def posed(xml, robot, angles):
    model = mujoco.MjModel.from_xml_string(xml)
    data = mujoco.MjData(model)
    if model.jnt_type[0] == mujoco.mjtJoint.mjJNT_FREE.value:
        data.qpos[:3] = 0
    for name, angle in zip(robot.joint_names, angles, strict=True):
        data.joint(name).qpos = angle
    mujoco.mj_kinematics(model, data)
    return data


@pytest.mark.parametrize("awkward", [False, True])
def test_urdf_and_transforms_put_every_hinge_where_mujoco_does(bioloid, pendulum, awkward):
    robot = pendulum.model_copy(update={"model_xml": AWKWARD}) if awkward else bioloid
    angles = np.random.default_rng(0).uniform(-1, 1, len(robot.joints))
    urdf = to_urdf(robot)
    assert len(fromstring(urdf).findall("link/visual")) >= 2
    massive = '<mujoco><compiler boundmass="0.1" boundinertia="0.01" fusestatic="false"/></mujoco></robot>'
    truth, converted = posed(robot.model_xml, robot, angles), posed(urdf.replace("</robot>", massive), robot, angles)
    links, poses = read_links(robot), {BASE: FramePose()}
    by_name = dict(zip(robot.joint_names, angles, strict=True))
    for link, entry in zip(
        links, transforms(links, np.array([by_name.get(k.joint, 0) for k in links]), 0), strict=True
    ):
        place, turn = entry.transform.translation, entry.transform.rotation
        inner = FramePose(np.array([place.x, place.y, place.z]), np.array([turn.w, turn.x, turn.y, turn.z]))
        pose = poses[entry.child_frame_id] = poses[entry.header.frame_id].then(inner)
        if link.name == "imu_link":
            continue
        assert abs(pose.orientation @ truth.body(link.name).xquat) == pytest.approx(1)
        assert abs(converted.body(link.name).xquat @ truth.body(link.name).xquat) == pytest.approx(1)
        origin = truth.joint(link.joint).xanchor if link.joint else truth.body(link.name).xpos
        assert pose.position == pytest.approx(origin, abs=1e-7)
        assert converted.body(link.name).xpos == pytest.approx(origin, abs=1e-7)
