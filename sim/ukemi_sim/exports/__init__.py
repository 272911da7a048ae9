"""Taking the corrected simulator to other programs: as MJCF, as ranges for domain randomisation, and for BAM."""

from ukemi_sim.exports.export import ExportedRobot, export_robot

__all__ = ["ExportedRobot", "export_robot"]
