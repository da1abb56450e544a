"""A spectrum bound to a sample: from losses to risk weights."""
