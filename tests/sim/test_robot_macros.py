"""Models in xacro, without ROS."""

import shutil

import pytest
import trimesh

from ukemi_core.errors import InputError
from ukemi_sim.robots import macros
from ukemi_sim.robots.new import new_robot

ROOT = '<robot name="arm" xmlns:xacro="http://www.ros.org/wiki/xacro">{}</robot>'
SEGMENT = """<!-- Turns by 45° at most. -->
<xacro:macro name="segment" params="name parent">
  <joint name="${name}" type="revolute"><parent link="${parent}"/><child link="${name}_link"/>
    <origin xyz="0 0 0.1"/><limit lower="${-pi / 4}" upper="$(arg upper)"/></joint>
  <link name="${name}_link"><collision><geometry>
    <mesh filename="file://$(find arm_parts)/meshes/bar.stl"/></geometry></collision></link>
</xacro:macro>"""
ARM = """<xacro:arg name="upper" default="0.5"/><xacro:include filename="$(find arm_parts)/urdf/segment.xacro"/>
<link name="base"/><xacro:segment name="lift" parent="base"/><xacro:segment name="flex" parent="lift_link"/>
<gazebo><plugin name="control" parameters="$(find not_installed)/control.yaml"/></gazebo>"""


def package(folder, arm=ARM):
    """Write the package arm_parts into a folder, and return its model. What that includes is in Windows-1252."""
    for name in ("urdf", "meshes"):
        (folder / name).mkdir(parents=True)
    trimesh.creation.box([0.02, 0.02, 0.1]).export(folder / "meshes/bar.stl")
    (folder / "urdf/segment.xacro").write_text(ROOT.format(SEGMENT), encoding="cp1252")
    (folder / "urdf/arm.urdf.xacro").write_text(ROOT.format(arm))
    return folder / "urdf/arm.urdf.xacro"


def test_a_xacro_file_finds_its_package_by_folder_by_manifest_or_as_told(ukemi, tmp_path):
    def limits(model, *flags):
        shutil.rmtree("out", ignore_errors=True)
        joints = ukemi("robot", "new", model, "--out", "out", "--json", *flags)["joints"]
        assert "hull_1" in (tmp_path / "out/model.xml").read_text()
        return {joint["name"]: joint["limits"] for joint in joints}

    assert limits(package(tmp_path / "a/arm_parts")) == {"lift": [-0.7853, 0.5], "flex": [-0.7853, 0.5]}
    renamed = package(tmp_path / "b/download-main")
    assert "--package arm_parts=DIR" in ukemi("robot", "new", renamed, "--out", "none", code=2)
    assert limits(renamed, "--package", "arm_parts=a/arm_parts", "--xacro-arg", "upper:=1")["flex"] == [-0.7853, 1]
    (tmp_path / "b/download-main/package.xml").write_text("<package>\n <name> arm_parts </name></package>")
    assert list(limits(renamed)) == ["lift", "flex"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('<xacro:arg name="upper" default="0.5"/>', "", "Give it with --xacro-arg upper=VALUE"),
        ("segment.xacro", "gone.xacro", "there is no file .*gone.xacro"),
        ("segment.xacro", "arm.urdf.xacro", "calls itself without end"),
        ('name="lift"', 'name="${lenght}"', "name 'lenght' is not defined"),
        ('name="lift"', "name=\"${'x' * 10**11}\"", "limit of 2 GiB of memory"),
        ("<xacro:segment ", "<xacro:segmant ", "unknown macro name: xacro:segmant"),
    ],
)
def test_a_bad_xacro_file_names_its_cause(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        new_robot(package(tmp_path / "arm_parts", ARM.replace(old, new)), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_optional_include_that_is_missing_gets_a_note(tmp_path):
    extra = '<xacro:include filename="$(find camera)/mount.xacro" optional="true"/>'
    notes = new_robot(package(tmp_path / "arm_parts", extra + ARM), tmp_path / "out").notes
    assert "These optional files were not found: package://camera/mount.xacro." in notes


def test_an_expansion_that_never_ends_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(macros, "MAX_SECONDS", 1)
    endless = '<link name="${python.sum(python.range(10**15))}"/>'
    with pytest.raises(InputError, match="limit of 1 s"):
        new_robot(package(tmp_path / "arm_parts", endless), tmp_path / "out")
