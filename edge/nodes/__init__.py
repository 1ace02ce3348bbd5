"""Solving frames on attached MCU nodes."""
