"""Plans the contacts of a fall so that the hardest is as soft as it can be.

The method follows Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real Humanoids", chapter 4.
"""

from ukemi_sim.falling.planner.plan import ContactPlan
from ukemi_sim.falling.planner.planner import Planner

__all__ = ["ContactPlan", "Planner"]
