"""The servo bus: dynamixel-sdk made safe, with control tables as data."""
