"""What the classifier and the regressor share: a screen, an encoder and a memory."""
