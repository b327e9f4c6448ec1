"""Stochastic volatility: one factor, for each time, on the variance of every disturbance and shock.

Start with `prior`. `update` draws the factors given the disturbances, which `disturbances`
simulates. `tails` does the same for factors that are independent, and so make the disturbances
Student-t.
"""
