"""The contents of results.json, as typed records. Nothing here needs NumPy, so `discrim show` starts quickly.

Shapes are over p variables, g groups and c canonical variables. A list over assigned groups has Other last.
"""
