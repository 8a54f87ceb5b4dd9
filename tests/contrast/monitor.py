"""A monitor behind a mixer (the report's 2.2 and equation 1), sharing no code with the product."""

import warnings
from functools import cache

import numpy as np

from gsdfdicom import GsdfWarning, contrast


class Monitor:
    def __init__(self, gamma=2.2, f=1 / 16, black=0.1, white=100.0, cutoff=0.0, noise=0.0):
        self.gamma, self.f, self.black, self.white = gamma, f, black, white
        self.cutoff, self.noise = cutoff, noise
        self.random = np.random.default_rng(1)

    def luminance(self, red, green):
        voltage = ((1 - self.f) * np.asarray(red, float) + self.f * np.asarray(green, float)) / 255
        drive = np.maximum(voltage - self.cutoff, 0) / (1 - self.cutoff)
        return self.black + (self.white - self.black) * drive**self.gamma

    def measure(self, red, green):
        assert type(red) is type(green) is int and 0 <= red <= 255 and 0 <= green <= 255
        return self.luminance(red, green) * self.random.normal(1, self.noise)

    def calibrate(self, **options):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "only .* usable levels", GsdfWarning)
            return contrast.calibrate(self.measure, f=self.f, **options)

    def contrast(self, luts):
        trough, peak = self.luminance(*luts)[[1, 255]]
        return (peak - trough) / (peak + trough)

    def worst_error(self, display, lowest, mode):
        asked = np.geomspace(lowest, display.max_contrast, 400)
        return max(abs(self.contrast(display.luts(c, mode=mode)) / c - 1) for c in asked)

    def shift_at_switch(self, display):
        below = self.luminance(*display.luts(display.switch_contrast))[0]
        above = self.luminance(*display.luts(display.max_contrast))[0]
        return abs(above / below - 1)


@cache
def calibrated(**properties):
    monitor = Monitor(**properties)
    return monitor, monitor.calibrate()
