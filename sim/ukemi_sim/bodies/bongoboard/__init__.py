"""The bongoboard of chapter 8 of Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real Humanoids"."""
