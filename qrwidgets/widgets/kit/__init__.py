"""What explorers are built from: the base class, the canvas and the controls."""
