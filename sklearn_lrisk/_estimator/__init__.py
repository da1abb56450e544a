"""What the three estimators share."""
