"""Coils, waveforms, sampling, arrays and instrument presets."""
