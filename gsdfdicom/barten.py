"""Barten's model of contrast sensitivity, from which the GSDF is derived (PS3.14 Annex A)."""

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from gsdfdicom.errors import InputError
from gsdfdicom.gsdf import Floats

__all__ = ["BartenModel"]

_MAY_BE_ZERO = ("sigma0_deg", "c_sph_deg_mm3", "neural_noise_s_deg2", "external_noise_s_deg2")


@dataclass(frozen=True, kw_only=True)
class BartenModel:
    """The parameters of equation A2. The defaults are those of A.2 and the Standard Target."""

    frequency_c_deg: float = 4.0  # u
    target_size_deg: float = 2.0  # X0
    k: float = 3.3
    integration_time_s: float = 0.1  # T
    quantum_efficiency: float = 0.025  # eta
    photons_td_s_deg2: float = 357.0 * 3600  # h
    neural_noise_s_deg2: float = 3e-8  # Phi 0
    external_noise_s_deg2: float = 0.0  # Phi ext
    inhibition_c_deg: float = 8.0  # u0
    integration_size_deg: float = 12.0  # XE
    integration_cycles: float = 15.0  # NE; 7.5 for a grating at 45 degrees
    sigma0_deg: float = 0.0133
    c_sph_deg_mm3: float = 0.0001

    def __post_init__(self) -> None:
        for field in fields(self):
            value, zero = getattr(self, field.name), field.name in _MAY_BE_ZERO
            if not (math.isfinite(value) and (value > 0 or (zero and value == 0))):
                allowed = "from 0 up" if zero else "above 0"
                raise InputError(f"{field.name} must be a number {allowed}, not {value:g}")

    def sensitivity(self, luminance_cd_m2: ArrayLike) -> Floats:
        """The reciprocal of the threshold modulation at each mean luminance (A1 to A3)."""
        cd_m2 = np.asarray(luminance_cd_m2, dtype=np.float64)
        if not np.all(np.isfinite(cd_m2) & (cd_m2 > 0)):
            raise InputError("luminance must be a number above 0 cd/m2")
        u = self.frequency_c_deg
        pupil_mm = 4.6 - 2.8 * np.tanh(0.4 * np.log10(0.625 * cd_m2))
        sigma_deg = np.hypot(self.sigma0_deg, self.c_sph_deg_mm3 * pupil_mm**3)
        optical_mtf = np.exp(-((math.pi * sigma_deg * u) ** 2))
        trolands = math.pi / 4 * pupil_mm**2 * cd_m2
        noise = (
            1 / (self.quantum_efficiency * self.photons_td_s_deg2 * trolands)
            + self.neural_noise_s_deg2 / -math.expm1(-((u / self.inhibition_c_deg) ** 2))
            + self.external_noise_s_deg2
        )
        extent = (
            self.target_size_deg**-2
            + self.integration_size_deg**-2
            + (u / self.integration_cycles) ** 2
        )
        gain = math.sqrt(self.integration_time_s / 2) / self.k
        return np.asarray(gain * optical_mtf / np.sqrt(noise * extent), dtype=np.float64)

    def jnd_stack(self, first_cd_m2: float = 0.05, count: int = 1023) -> Floats:
        """`count` luminances, each one JND above the last (A5). The defaults derive the GSDF."""
        if count < 1:
            raise InputError(f"count must be at least 1, not {count}")
        stack = np.full(count, float(first_cd_m2))
        for j in range(1, count):
            # A5 calls it S, like the sensitivity of A4, but needs that one's reciprocal.
            sensitivity = float(self.sensitivity(stack[j - 1]))
            if sensitivity <= 1:
                raise InputError(f"at {stack[j - 1]:g} cd/m2 no contrast makes this target visible")
            stack[j] = stack[j - 1] * (sensitivity + 1) / (sensitivity - 1)
        return stack
