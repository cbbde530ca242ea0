"""What the steps of all models share: the schemes, the time levels, the controls and the loop."""
