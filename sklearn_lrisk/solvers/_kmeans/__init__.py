"""Lloyd's algorithm, seeding, and minibatch steps on centres."""
