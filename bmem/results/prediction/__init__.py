"""The series as the model sees it: its past, its future, and new points.

Start with `smoothing` for components, `forecasting` for forecasts, or `updating`.
"""
