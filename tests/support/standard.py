"""PS3.14 from its own tables, sharing no code with the product: the source of expected values."""

import numpy as np
from scipy.interpolate import CubicSpline

from tests.support import DATA


def table(name):
    """The columns of one of the standard's tables, such as "B-1"."""
    (path,) = (DATA / "ps3.14").glob(f"table-{name}-*.csv")
    return np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)


def luminance(jnd):
    """Equation 7-1, term by term."""
    a, b, c, d, e = -1.3011877, -2.5840191e-2, 8.0242636e-2, -1.0320229e-1, 1.3646699e-1
    f, g, h, k, m = 2.8745620e-2, -2.5468404e-2, -3.1978977e-3, 1.2992634e-4, 1.3635334e-3
    x = np.log(jnd)
    above = a + c * x + e * x**2 + g * x**3 + m * x**4
    return 10 ** (above / (1 + b * x + d * x**2 + f * x**3 + h * x**4 + k * x**5))


_JNDS = np.geomspace(1, 1024, 20000)
_INVERSE = CubicSpline(np.log(luminance(_JNDS)), _JNDS)


def jnd_index(cd_m2):
    """Its inverse, by interpolation (7.1, note 3)."""
    return _INVERSE(np.log(cd_m2))


def density(p_fraction, dmin=0.2, dmax=3.0, l0=2000, la=10):
    """7.2, or 7.3 with la=0, for P-Values from 0 to 1."""
    low, high = jnd_index(la + l0 * 10.0**-dmax), jnd_index(la + l0 * 10.0**-dmin)
    return -np.log10((luminance(low + np.asarray(p_fraction) * (high - low)) - la) / l0)
