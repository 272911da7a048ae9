"""Landing from a height: chapter 3 of Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real Humanoids"."""
