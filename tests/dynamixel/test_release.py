import itertools

import pytest

from ukemi_core.errors import TorqueStillOn


def test_a_port_that_dies_just_after_the_release_is_reported_and_not_retried_for_ever(make_rig):
    rig = make_rig()
    chain = rig.connection().chain
    chain.enable_torque()
    send = rig.bus.sync_write
    now = rig.clock.now
    looks = itertools.count()

    def send_and_unplug(*arguments):
        send(*arguments)
        rig.virtual.close()

    def counted_now():
        assert next(looks) < 1000
        return now()

    rig.bus.sync_write = send_and_unplug
    rig.clock.now = counted_now
    with pytest.raises(TorqueStillOn, match="Switch off the robot's power"):
        chain.release_torque()
