"""The appliance: command line, rig, devices, simulator, recorder, nodes and console."""

__all__: list[str] = []
