import math

import pytest
from pytest import approx

from stagewise.engine import InputError
from stagewise.engine.fixed_sample import Study, meta_analyse

KOYAMA = [
    (58, 615, 76, 624),
    (129, 847, 185, 878),
    (244, 1620, 77, 406),
    (154, 1563, 218, 1565),
    (395, 2267, 427, 2257),
    (88, 758, 110, 771),
    (39, 317, 49, 309),
    (102, 813, 130, 816),
    (38, 365, 57, 362),
    (65, 672, 106, 668),
    (9, 40, 19, 40),
]
SPARSE = [(4, 40, 9, 42), (0, 25, 3, 24), (12, 90, 10, 88), (0, 15, 0, 16), (30, 120, 62, 118), (7, 33, 6, 35)]
# metafor's rma (FE, DL) and rma.mh, with drop00 for ratios: estimates with standard errors; then Q, tau2 and I2.
METAFOR = {
    "odds_ratio": (
        (-0.73087054966, 0.20870859351, -0.56601616759, 0.40060144135, -0.74439852543, 0.20306807016),
        (10.26205389762, 0.43713816848, 0.61021448144),
    ),
    "rate_ratio": (
        (-0.54494375194, 0.14993151722, -0.39723685071, 0.27786911546, -0.53440665552, 0.14808698922),
        (7.66881270663, 0.16720564144, 0.47840687300),
    ),
    "rate_difference": (
        (-0.07208058498, 0.026596381945, -0.076615024486, 0.052569377999, -0.115769812696, 0.031071180945),
        (18.354081778617, 0.011751809936, 0.727581032911),
    ),
}


def combined(tables, measure="odds_ratio", **options):
    studies = [Study(treatment_events=a, treatment_n=n, control_events=c, control_n=m) for a, n, c, m in tables]
    return meta_analyse(studies=studies, measure=measure, **options)


def printed(one):
    return one.estimate, one.standard_error, one.confidence_interval.lower, one.confidence_interval.upper


def test_koyama_17_4_1():
    found = combined(KOYAMA, correct_all=True)
    assert [one.observed_minus_expected for one in found.studies] == approx(
        [-8.5, -25.2, -12.7, -31.9, -16.9, -10.2, -5.6, -13.8, -9.7, -20.8, -5], abs=0.05
    )
    assert found.studies[0].hypergeometric_variance == approx(29.9, abs=0.05)
    assert printed(found.peto) == approx((0.752, 0.0422, 0.692, 0.817), abs=5e-4)
    assert found.peto.statistic == approx(-6.75382108)  # metafor's rma.peto. The notes round it to -6.80.
    assert [one.effect.estimate for one in found.studies] == approx(
        [0.752, 0.674, 0.755, 0.676, 0.904, 0.79, 0.746, 0.758, 0.625, 0.569, 0.333], abs=5e-4
    )
    assert printed(found.studies[-1].effect) == approx((0.333, 0.4846, 0.129, 0.86), abs=5e-4)
    crude = combined([map(sum, zip(*KOYAMA, strict=True))]).inverse_variance
    assert printed(crude) == approx((0.769, 0.0412, 0.709, 0.834), abs=5e-4)


def test_koyama_17_2_2():
    found = meta_analyse(studies=[Study(estimate=11.02 / 19, standard_error=1)] * 19, measure="mean_difference")
    assert (found.combined_z, found.file_drawer) == (approx(2.53, abs=0.005), 13)


@pytest.mark.parametrize("measure", METAFOR)
def test_sparse_tables_agree_with_metafor(measure):
    found, ratio = combined(SPARSE, measure), measure.endswith("ratio")
    pooled = (found.inverse_variance, found.random_effects, found.mantel_haenszel)
    ours = [x for one in pooled for x in (math.log(one.estimate) if ratio else one.estimate, one.standard_error)]
    spread = found.heterogeneity
    assert (ours, (spread.q, spread.tau_squared, spread.i_squared)) == tuple(
        approx(x, rel=1e-9) for x in METAFOR[measure]
    )
    assert (found.studies[1].corrected, found.studies[3].effect is None) == (True, ratio)
    assert sum(one.random_weight for one in found.studies) == approx(1)


def test_peto_and_means_agree_with_metafor():
    peto = combined(SPARSE).peto
    assert (math.log(peto.estimate), peto.standard_error) == approx((-0.74272376706, 0.1993410856))
    names = [f"{arm}_{part}" for arm in ("treatment", "control") for part in ("mean", "sd", "n")]
    rows = [(5, 2, 20, 4, 2.2, 22), (7, 3, 30, 3, 2.8, 28), (4, 2.5, 25, 4.2, 2, 25)]
    found = meta_analyse(
        studies=[Study(**dict(zip(names, row, strict=True))) for row in rows], measure="mean_difference"
    )
    assert printed(found.random_effects)[:2] == approx((1.5687695762, 1.1884100804))


def test_what_cannot_be_estimated_is_absent():
    found = combined([(0, 20, 4, 20)])
    assert (found.heterogeneity, found.random_effects, found.mantel_haenszel) == (None, None, None)


def test_bad_input_is_named():
    with pytest.raises(InputError, match=r"studies\[1\].control_events must be from 0 to 5"):
        combined([(1, 5, 1, 5), (1, 5, 6, 5)])
    with pytest.raises(InputError, match="with and without the event"):
        combined([(0, 5, 0, 5)])


@pytest.mark.parametrize("events", [0, 10])
def test_petos_ratio_is_absent_when_it_is_past_what_a_number_holds(events):
    study = Study(
        treatment_events=events, treatment_n=10, control_events=10**6 - 1 if events == 0 else 1, control_n=10**6
    )
    result = meta_analyse(studies=[study], measure="odds_ratio")
    assert result.peto is None
    assert 0 < result.inverse_variance.estimate < math.inf
