"""One call each of the NumPy and SciPy functions that numerical code leans on."""

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse
from scipy import special, stats

from conformance.case import case

V = np.array([0.3, 1.2, -0.7, 0.5, 0.9])
P = np.array([0.15, 0.8, 0.35, 0.6])
M = np.array([[0.9, -0.4, 0.2], [0.1, 1.3, -0.6]])
S = np.array([[3.0, 0.4, -0.2], [0.7, 2.0, 0.5], [-0.1, 0.3, 1.2]])
T = np.sin(np.arange(1.0, 19.0)).reshape(2, 3, 3) + 2.5 * np.eye(3)
SPARSE = scipy.sparse.csr_array(np.diag(V) + np.eye(5, k=1))


def add(name, argument, function):
    def weighted_sum(x):
        y = np.ravel(function(x))
        return np.sum(np.sin(y) * np.cos(np.arange(y.size)))

    case(argument, name=name)(weighted_sum)


def add_at(x):
    out = np.zeros(3)
    np.add.at(out, [0, 2, 0, 1, 2], x * x)
    return out


def masked_store(x):
    y = x * x
    y[x > 0.4] = np.log(x[x > 0.4])
    return y


for (
    name
) in """sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arctanh exp exp2 expm1 log log2 log10 log1p
sqrt cbrt square reciprocal fabs sinc deg2rad rad2deg floor sign nan_to_num cumsum cumprod sort
median ptp flip
diff gradient trapezoid diag nanmean nanmax vander""".split():
    add(name, P, getattr(np, name))
for (
    name
) in """erf erfc erfcx erfinv gamma gammaln digamma expit logit log_expit ndtr log_ndtr ndtri i0 i1 i0e j0 j1
entr exp1 softmax log_softmax logsumexp""".split():
    add(f"special.{name}", P, getattr(special, name))
for name in "inv det pinv norm".split():
    add(f"linalg.{name}", S, getattr(np.linalg, name))

add(
    "binary ufuncs",
    V,
    lambda x: np.arctan2(x, x[::-1]) + np.hypot(x, 2) + np.maximum(x, 0.4) * np.minimum(1, x),
)
add("clip", V, lambda x: np.clip(x, x[2] / 2, 1.0) + x.clip(min=0))
add("select", V, lambda x: np.select([x < 0, x < 1], [x**2, np.exp(x)], default=x[0]))
add("sum with tuple axis", T, lambda t: t.sum(axis=(0, -1), keepdims=True))
add("var and std", M, lambda m: np.var(m, axis=1, ddof=1) + m.std())
add("average", V, lambda x: np.average(x, weights=np.exp(x)))
add("quantile", V, lambda x: np.quantile(x, [0.3, 0.6]))
add("cov and corrcoef", M, lambda m: np.cov(m) + np.corrcoef(m))
add("ufunc methods", V, lambda x: np.subtract.outer(x, x) * np.add.reduce(x) + np.maximum.accumulate(x))
add("ufunc.at", V, add_at)
add("mask assignment", V, masked_store)
add("bincount", V, lambda x: np.bincount([0, 2, 0, 1, 2], weights=x))
add(
    "argsort and take",
    M,
    lambda m: np.take_along_axis(m, np.argsort(m, axis=1), axis=1) * np.take(m, [0, 0, 4]),
)
add("mixed indexing", T, lambda t: t[[1, 0], ..., None, [2, 2]])
add("stacking", M, lambda m: np.vstack([np.hstack([m, m**2]), np.stack([m[0], m[1]], axis=-1).ravel()]))
add("block", M, lambda m: np.block([[m, np.column_stack([m[:, 0], m[:, 1]])]]))
add("r_ and c_", V, lambda x: np.c_[np.r_[0.0, x], np.append(x, x[0])])
add("insert and delete", V, lambda x: np.insert(np.delete(x, 1), 2, x[1] ** 2))
add("tile and repeat", M, lambda m: np.tile(m, (2, 1)) * np.repeat(m, 2, axis=0))
add("roll and pad", M, lambda m: np.pad(np.roll(m, 1, axis=1), 1, mode="edge") + np.pad(m, 1, mode="reflect"))
add("axes", T, lambda t: np.moveaxis(t, 0, -1).swapaxes(0, 1)[..., None].squeeze().flatten(order="F"))
add("broadcast_to and full", V, lambda x: np.broadcast_to(x, (2, 5)) * np.full((2, 1), x[0]))
add("triangles and trace", S, lambda s: np.triu(s, 1) * np.trace(s) + np.tril(s) * s.diagonal())
add("linspace and meshgrid", V, lambda x: np.multiply(*np.meshgrid(np.linspace(x[0], x[1], 3), x)))
add("sliding windows", V, lambda x: np.lib.stride_tricks.sliding_window_view(x, 3).prod(axis=1))
add("interp", V, lambda x: np.interp(x[:2] * 0.7, np.sort(x), x**2))
add("polyval and polyfit", V, lambda x: np.polyval(np.polyfit(x, np.exp(x), 2), x[0]))
add("convolve", V, lambda x: np.convolve(x, x[:3], mode="same") + np.correlate(x, x[:2], mode="valid").sum())
add(
    "products",
    S,
    lambda s: np.kron(s[0], s[1]) + np.outer(np.cross(s[0], s[1]), s[2]).ravel() * np.inner(s[0], s[2]),
)
add("batched matmul", T, lambda t: t @ t[0] @ t[1, 0])
add("tensordot", T, lambda t: np.tensordot(t, t, axes=([0, 1], [0, 2])) / 10)
add("einsum", T, lambda t: np.einsum("bii,bjk,...k->j", t, t, t[0, 0]) / 10)
add("norms", M, lambda m: np.linalg.norm(m, axis=1) + np.linalg.norm(m[0], 1) + np.linalg.norm(m, 2))
add(
    "batched solve and slogdet",
    T,
    lambda t: np.linalg.solve(t, t.mT) * np.linalg.slogdet(t)[1][:, None, None],
)
add("cholesky", S, lambda s: np.linalg.cholesky(s @ s.T))
add("qr", M.T.copy(), lambda m: np.vstack(np.linalg.qr(m)))
add("eigh", S, lambda s: np.linalg.eigh(s + s.T)[1] ** 2 * np.linalg.eigvalsh(s + s.T))
add(
    "svd",
    M,
    lambda m: np.linalg.svd(m, full_matrices=False)[2] ** 2 * np.linalg.svd(m, compute_uv=False)[:, None],
)
add("lstsq", M.T.copy(), lambda m: np.linalg.lstsq(m, m[:, 0] ** 2)[0])
add("matrix_power", S, lambda s: np.linalg.matrix_power(s / 2, 3))
add(
    "complex inside",
    V,
    lambda x: np.abs(np.exp(1j * x).sum() + x) + np.angle(x + 0.5j) * (x / (x + 2j)).conj().imag,
)
add("fft", V, lambda x: np.fft.irfft(np.fft.rfft(x) ** 2, n=5) + np.fft.ifft(np.fft.fft(x) * x).real)
add("fft2", M, lambda m: np.abs(np.fft.fftshift(np.fft.fft2(m))))
add(
    "special, two arguments",
    P,
    lambda p: special.betaln(p, p[::-1]) + special.gammainc(2.0, p) + special.jv(2, p),
)
add("logsumexp with axis", M, lambda m: special.logsumexp(m, axis=0, b=m**2, keepdims=True))
add("stats", P, lambda p: stats.norm.logpdf(p, p[0], p[1]) + stats.norm.cdf(p) + stats.poisson.logpmf(2, p))
add("solve_triangular", S, lambda s: scipy.linalg.solve_triangular(s, s[0], lower=True, trans="T"))
add("cho_solve", S, lambda s: scipy.linalg.cho_solve(scipy.linalg.cho_factor(s @ s.T), s[0]))
add("expm", S, lambda s: scipy.linalg.expm(s / 4))
add("constant sparse matrix", V, lambda x: SPARSE @ x + SPARSE.T.dot(x * x))
add("optimize.rosen", V, lambda x: scipy.optimize.rosen(x) / 100)
