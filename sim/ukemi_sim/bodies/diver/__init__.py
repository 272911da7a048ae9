"""Platform divers, after Lara Crawford, "Learning Control of Complex Skills"."""
