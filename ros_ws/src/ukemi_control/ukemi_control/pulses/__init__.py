"""Fast moves of single joints, after Lara Crawford, "Learning Control of Complex Skills", section 4.1."""
