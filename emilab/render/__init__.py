"""3D scenes, plots and the HTML report."""
