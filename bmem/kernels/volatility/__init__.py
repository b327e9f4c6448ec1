"""Stochastic volatility: one factor, for each time, on the variance of every disturbance and shock.

Start with `prior`. `update` draws the factors given the disturbances, which `disturbances` simulates.
"""
