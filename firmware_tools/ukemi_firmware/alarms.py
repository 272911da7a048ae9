"""Which of a servo's alarms are faults, and whether their cause lasts."""

from ukemi_dynamixel.actuators import accepted_overvoltage
from ukemi_firmware.device import Device

_COOLING = 5  # How far below its own limit a servo must be before it is recovered [K].


def is_overdriven(device: Device, declared: float | None = None) -> bool:
    """Tell whether a servo's owner runs it above its rated supply on purpose, with the voltage alarm disarmed.

    Args:
        device: The device.
        declared: Its supply in the robot file [V]. Without one, whatever it gets is taken to be meant.

    Returns:
        True if the driver would run it so.
    """
    if not device.is_servo:
        return False
    supply = device.read("voltage")
    meant = device.table.value("voltage", supply) if declared is None else declared
    return supply in accepted_overvoltage(device.table, meant, device.read)


def faults(device: Device, declared: float | None = None) -> tuple[str, ...]:
    """Return a device's alarms, without a voltage alarm that its owner accepts. See `is_overdriven`."""
    alarms = device.alarms()
    if "voltage" in alarms and is_overdriven(device, declared):
        return tuple(alarm for alarm in alarms if alarm != "voltage")
    return alarms


def lasting_cause(device: Device, declared: float | None = None) -> str:
    """Say why a servo's alarm would come straight back, or return nothing. See `is_overdriven`."""
    heat = device.read("temperature")
    limit = device.read("temperature_limit")
    if heat > limit - _COOLING:
        return f"The {device} is at {heat} °C, and its limit is {limit}. Let it cool for 20 minutes."
    supply, lowest, highest = (device.value(name) for name in ("voltage", "min_voltage", "max_voltage"))
    if not lowest <= supply <= highest and not is_overdriven(device, declared):
        return f"The {device} gets {supply:.1f} V, and is set for {lowest:.1f} to {highest:.1f}. Check the supply."
    if "max_torque" in device.table and not device.read("max_torque"):
        return f"The {device} has a max_torque of 0. Raise it with `ukemi servo write`."
    return ""
