"""The problem of a linear model, with its Hessians, barrier and certificate."""
