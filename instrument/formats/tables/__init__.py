"""Spectra and SLM tables, as spectrometers, vendors and spreadsheets save them."""

from instrument.formats.tables.slm import PhaseTable, read_flatness, read_phase_table
from instrument.formats.tables.spectra import Spectrum, read_quantum_efficiency, read_spectrum

__all__ = [
    "PhaseTable",
    "Spectrum",
    "read_flatness",
    "read_phase_table",
    "read_quantum_efficiency",
    "read_spectrum",
]
