"""The simulator that the learner corrects and searches in. Importing it refuses a MuJoCo of the wrong version."""

from ukemi_core.mujoco_version import check_installed_mujoco

check_installed_mujoco()
