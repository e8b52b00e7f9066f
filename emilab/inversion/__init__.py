"""From a sounding to objects: the fit, the shared linear algebra and the methods."""
