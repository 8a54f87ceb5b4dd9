import numpy as np
import pytest

from gsdfdicom import InputError
from gsdfdicom.barten import BartenModel
from tests.support import standard


def test_the_full_model_reduces_to_the_printed_constants_of_equation_a4():
    cd_m2 = np.geomspace(0.05, 4000, 50)
    d = 4.6 - 2.8 * np.tanh(0.4 * np.log10(0.625 * cd_m2))
    m_opt = np.exp(-(np.pi**2) * (0.0133**2 + (0.0001 * d**3) ** 2) * 4**2)
    a4 = 0.1183034375 * m_opt / np.sqrt(3.962774805e-5 / (d**2 * cd_m2) + 1.356243499e-7)
    assert BartenModel().sensitivity(cd_m2) == pytest.approx(a4, rel=1e-7)


def test_the_stack_derives_table_b1():
    _, expected = standard.table("B-1")
    assert BartenModel().jnd_stack() == pytest.approx(expected, rel=0.017)


def test_the_parameters_act_as_equation_a2_says():
    usual = BartenModel().sensitivity(100)
    assert BartenModel(k=6.6).sensitivity(100) == pytest.approx(usual / 2)
    assert BartenModel(integration_time_s=0.4).sensitivity(100) == pytest.approx(usual * 2)
    assert BartenModel(external_noise_s_deg2=1e-6).sensitivity(100) < usual / 2
    by_frequency = [BartenModel(frequency_c_deg=u).sensitivity(100) for u in (0.5, 4, 30)]
    assert np.argmax(by_frequency) == 1


def test_bad_input():
    with pytest.raises(InputError, match="frequency_c_deg must be a number above 0"):
        BartenModel(frequency_c_deg=0)
    with pytest.raises(InputError, match="above 0 cd/m2"):
        BartenModel().sensitivity([1, 0])
    with pytest.raises(InputError, match="no contrast makes this target visible"):
        BartenModel(frequency_c_deg=60).jnd_stack()
