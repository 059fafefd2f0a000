"""`scipy.special` and `scipy.stats`."""

import numpy as np
import scipy
from scipy import special, stats
from scipy.stats._distn_infrastructure import rv_continuous_frozen, rv_discrete_frozen
from scipy.stats._multivariate import multivariate_normal_frozen

from rules.table import INFINITIES, Fixed, M, P, S, V, Z, case, is_at_least, program, refused


def named(names):
    return [getattr(special, name) for name in names.split() if hasattr(special, name)]


case(named("erf erfc erfi erfcx dawsn wofz ndtr log_ndtr expit log_expit softplus exprel j0 j1"), V)
case(named("i0 i1 i0e i1e cbrt exp2 exp10 expm1 log1p cosm1 gamma gammaln rgamma psi airy fresnel"), V)
case(named("erfinv erfcinv ndtri logit entr exp1 expi spence y0 y1 k0 k1 k0e k1e ellipk ellipe sici"), P)
case(special.ndtri_exp, -P)
case((special.erf, special.lambertw), Z)
case(special.loggamma, Z).but(order=1)
case(special.loggamma, P)
case(special.rgamma, np.array([-2.0, 0.0, 0.5]))
case(special.erfcx, np.array([90.0, 110.0]))
case(named("jv yv yn iv ive kv kn kve hankel1 hankel2 expn gammainc gammaincc stdtr hyp0f1"), 2, 1 + P)
case(named("gammaincinv gammainccinv stdtrit polygamma zeta"), 3, P)
case(named("beta betaln xlogy xlog1py rel_entr kl_div boxcox boxcox1p inv_boxcox owens_t"), P, 0.7)
case((special.huber, special.pseudo_huber), 0.6, V)
case(special.boxcox, P, 0.0)
case((special.poch, special.binom), 3 + P, 1.5)
case(special.binom, 2.0, np.array([1.0, 4.0, -1.0])).but(order=1)
case(named("spherical_jn spherical_yn spherical_in spherical_kn"), np.arange(4), 1 + P)
case(special.spherical_jn, 1, P, derivative=True)
if is_at_least(scipy, "1.15"):  # Until then it is NaN below zero.
    case(special.spherical_jn, 1, V, derivative=True)
case(special.voigt_profile, V[:4], P, P**2)
case(named("betainc betaincc betaincinv hyp1f1 hyperu"), 2, Fixed(3.5), P).but(unsafe=INFINITIES)
case(special.hyp2f1, 1, Fixed(0.5), 3, P).but(unsafe=INFINITIES)
case(
    named("eval_legendre eval_chebyt eval_chebyu eval_hermite eval_hermitenorm eval_laguerre"),
    np.arange(5),
    V,
)
case((special.eval_gegenbauer, special.eval_genlaguerre), np.arange(5), Fixed(1.5), V)
case(special.multigammaln, 2 + P, 3)
refused(special.jv, 1.5, Z)
refused(special.struve, 1.5, P)
refused(special.elliprd, Z, 1.0, 2.0)
refused(special.pbdv, 1.5, P)


def lesser(names, *args):
    """Cases that stay out of the quick tests. Their options are not varied, since they have none."""
    return case(named(names), *args).but(single=False, has_options=False, is_slow=True)


TWO = P[:2]
lesser(
    "sindg cosdg tandg cotdg wrightomega zetac itstruve0 itmodstruve0 ellipkm1 shichi itj0y0 iti0k0", 9 * TWO
)
lesser("ber bei ker kei berp beip kerp keip kolmogorov kolmogi", 0.5 + TWO / 2)
lesser("jve yve hankel1e hankel2e ive kv powm1 inv_boxcox1p agm elliprc ellipkinc ellipeinc ellipj", 1.3, TWO)
lesser("gammainc stdtr chdtr chdtrc chdtri", 2.5, TWO)
lesser("chdtriv stdtridf tklmbda", np.array([0.6, 0.7]), 0.8)
lesser("pdtrik", np.array([0.6, 0.7]), 0.8).but(is_rough=not is_at_least(scipy, "1.17"))
lesser("betainccinv fdtr fdtrc fdtri gdtr gdtrc gdtrix radian elliprd elliprf elliprg hyp1f1", 2.5, 3.5, TWO)
lesser("btdtria", 0.4, 6.5, 0.3 + TWO / 4).but(is_rough=not is_at_least(scipy, "1.17"))
lesser("gdtria bdtrik nbdtrik nrdtrimn chndtrix", 0.4, 6.5, 0.3 + TWO / 4)
lesser("btdtrib gdtrib bdtrin nbdtrin fdtridfd", 2.5, 0.3, 0.5 + TWO / 8)
lesser("nrdtrisd chndtr nctdtr nctdtrit", 2.5, 0.3, TWO)
lesser("elliprj hyp2f1", 2.5, 3.5, 1.5, TWO)
lesser("ncfdtr ncfdtri", 2.5, 3.5, 1.5, TWO).but(is_rough=not is_at_least(scipy, "1.15"))
lesser("struve modstruve pdtr pdtrc pdtri", Fixed(2), TWO)
lesser("pbdv pbvv pbwa", Fixed(2.3), TWO)
lesser("eval_chebyc eval_chebys eval_sh_chebyt eval_sh_chebyu eval_sh_legendre", Fixed(3), TWO)
lesser("bdtr bdtrc bdtri nbdtr nbdtrc nbdtri wright_bessel log_wright_bessel", Fixed(2), Fixed(5), TWO)
lesser("eval_jacobi eval_sh_jacobi", Fixed(3), Fixed(2.5), Fixed(1.5), TWO)


def searched(a, b):
    """Some versions of SciPy find these to a few digits only, so that differences of them are rough."""
    return (
        special.chndtridf(a, 0.2, b),
        special.chndtrinc(a, b, 0.4),
        special.ncfdtridfn(0.5, a, b, 1.5),
        special.ncfdtridfd(a, 0.5, b, 1.5),
        special.nctdtridf(0.7, b / 2, a / 2),
        special.nctdtrinc(a, 0.4, b),
        special.ncfdtrinc(a, b, 0.3, 1.5),
    )


program(
    searched,
    3.0,
    1.2,
    covers=named("chndtridf chndtrinc ncfdtridfn ncfdtridfd nctdtridf nctdtrinc ncfdtrinc"),
).but(single=False, order=1, tolerance=1e-2, is_slow=True)
program(
    lambda q: special.zeta(2.5, q) / special.zeta(2.5),
    P + 1,
    covers=(special._ufuncs._zeta, special._ufuncs._riemann_zeta),
)

case((special.logsumexp, special.softmax, special.log_softmax), M)
case((special.logsumexp, special.softmax, special.log_softmax), M, axis=-1)
case(special.logsumexp, M, 0, np.array([[1.0, 0.0, -2.0], [0.5, 2.0, 0.1]]), True, True)

CONTINUOUS = {
    **dict.fromkeys(
        "norm logistic cauchy laplace expon rayleigh uniform gumbel_r halfnorm halfcauchy".split(), ()
    ),
    **dict.fromkeys("weibull_min pareto lognorm gamma chi2 invgamma t".split(), (2.5,)),
    "beta": (2.5, 1.5),
    **dict.fromkeys(["genpareto", "genextreme"], (0.0,)),
}
ANYWHERE = np.array([-0.5, 0.3, 0.6, 1.6])  # Inside and outside each support.
METHODS = ("logpdf", "pdf", "cdf", "sf", "logcdf", "logsf", "ppf")

for name, shapes in CONTINUOUS.items():
    family = getattr(stats, name)

    def continuous(q, loc, scale, *shapes, family=family, fixed=shapes):
        x = family.ppf(q, *fixed, loc, scale)
        tails = family.cdf(x, *fixed, scale=1.1 * scale) + 2 * family.sf(x + 0.05, *fixed, loc, scale)
        logs = family.logcdf(x + 0.05, *fixed, loc, scale) + 2 * family.logsf(
            x, *fixed, loc=2 * loc, scale=scale
        )
        return (
            x,
            tails,
            logs,
            family.logpdf(x, *shapes, loc, scale=scale),
            family.pdf(ANYWHERE + loc, *shapes),
        )

    continuous.__name__ = name
    program(continuous, P, 0.05, 1.3, *shapes, covers=[getattr(family, method) for method in METHODS])

case((stats.geninvgauss.logpdf, stats.geninvgauss.pdf), P, -1.5, 0.7)
case((stats.genhyperbolic.logpdf, stats.genhyperbolic.pdf), V, 1.2, 1.5, -0.7)
case((stats.skewnorm.logpdf, stats.skewnorm.pdf), V, a=-1.5)

COUNTS = np.array([0, 1, 1, 3])
for family, fixed in [
    (stats.poisson, ()),
    (stats.bernoulli, ()),
    (stats.geom, ()),
    (stats.binom, (3,)),
    (stats.nbinom, (3,)),
]:

    def discrete(p, family=family, fixed=fixed):
        tails = family.cdf(COUNTS, *fixed, p) + 2 * family.sf(COUNTS + 0.5, *fixed, p, loc=1)
        return family.logpmf(1, *fixed, p), family.pmf(COUNTS, *fixed, p), tails

    program(discrete, P, covers=[family.logpmf, family.pmf, family.cdf, family.sf])
case(stats.nbinom.logpmf, COUNTS, 2.5, p=P)


def frozen(x, width):
    curve, counts = stats.gamma(2.0, scale=width), stats.poisson(width)
    return [getattr(curve, method)(x) for method in METHODS] + [counts.logpmf(COUNTS), counts.pmf(2)]


PRIOR = stats.multivariate_normal(S[0], S @ S.T)
program(
    frozen,
    P,
    1.3,
    covers=[
        rv_discrete_frozen.pmf,
        rv_discrete_frozen.logpmf,
        *(getattr(rv_continuous_frozen, m) for m in METHODS),
    ],
).but(static=False)
program(
    lambda x, mean: PRIOR.logpdf(x) + PRIOR.pdf(x) + stats.multivariate_normal(mean, 2.0).logpdf(x),
    M,
    S[1],
    covers=(stats.multivariate_normal, multivariate_normal_frozen.logpdf, multivariate_normal_frozen.pdf),
).but(static=False)


def by_scipys_own_code(x, a):
    drawn = stats.t.rvs(3, a, scale=x, random_state=0)
    return (
        drawn,
        stats.vonmises.logpdf(x, a),
        stats.norm.isf(x, a),
        stats.burr.cdf(x, a, 2),
        stats.gamma.mean(a),
    )


program(by_scipys_own_code, P, 0.4, covers=stats.rv_continuous.rvs).but(static=False, single=False)
case(stats.multivariate_normal.logpdf, M, S[0], S @ S.T)
case(stats.multivariate_normal.pdf, V, cov=0.7)
case(stats.dirichlet.logpdf, P[:3] / 2, 3 * P).but(single=False)
case(stats.entropy, P, P[::-1].copy(), base=2)
case((stats.zscore, stats.skew, stats.kurtosis), S)
case(stats.gmean, P, weights=P**2)
case(stats.gamma.logsf, P, 2.0)
refused(stats.skew, V, bias=False)
