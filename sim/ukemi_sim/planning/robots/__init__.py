"""Planning for robots that are fixed to the world, through their learned bias."""
