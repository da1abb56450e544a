"""The engine of convex fits: plan, run the methods, certify."""
