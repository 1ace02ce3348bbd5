"""Published methods for rigs with fewer sensors, a robot or optical markers.

A module with a `Method` is a `--method`.
"""
