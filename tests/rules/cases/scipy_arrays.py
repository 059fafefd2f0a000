"""SciPy's linear algebra, transforms, filters, distances and sums of samples."""

import numpy as np
import scipy
from scipy import fft, integrate, linalg, ndimage, optimize, signal, spatial
from scipy.spatial import distance

from rules.table import Fixed, M, P, S, T, V, case, is_at_least, program, refused

SPD = S @ S.T
C = S + 1j * T[0]
TALL = np.cos(np.arange(12.0) ** 1.3).reshape(4, 3)
BANDS = np.cos(np.arange(20.0)).reshape(4, 5) + [[0], [4], [0], [0]]
IMAGE = np.sin(np.arange(20.0) ** 1.2).reshape(4, 5)

case(linalg.solve_triangular, S, S[0], lower=True, trans="T")
case(linalg.solve_triangular, C, M.T, 2, unit_diagonal=True)
case((linalg.cholesky, linalg.cho_factor), SPD)
case(linalg.cho_solve, (S, True), M.T)
case(linalg.solve, S, S[0], transposed=True)
for structure in ("pos", "sym"):
    case(linalg.solve, SPD + np.tril(S), S[0], assume_a=structure)
if is_at_least(scipy, "1.15"):
    case(linalg.solve, SPD + np.tril(S), S[0], assume_a="upper triangular")
case((linalg.lu_factor, linalg.lu), TALL)
case(linalg.lu, M[::-1].copy(), permute_l=True)
for trans in (0, 1):
    # LAPACK does not check that a pivot is within the matrix.
    case(linalg.lu_solve, (S, np.array([2, 2, 2], np.int32)), S[0], trans).but(unsafe="shape|dtype:constant")
case(linalg.solve_banded, (2, 1), BANDS, V)
case(linalg.solve_banded, (1, 1), BANDS[:3], IMAGE.T)
case(linalg.solveh_banded, BANDS[:2], V)
case(linalg.solveh_banded, BANDS[1:], V, lower=True)
case(linalg.solve_toeplitz, (S[0], S[1]), S[2])
case((linalg.inv, linalg.det, linalg.norm, linalg.svd, linalg.svdvals), S)
case((linalg.pinv, linalg.qr, linalg.polar), TALL)
case(linalg.lstsq, TALL, P).but(static=False)
case(linalg.orthogonal_procrustes, S, T[0])
case(linalg.eigvalsh_tridiagonal, V, P)
case(linalg.eigh_tridiagonal, V, P).but(order=1)


def with_settled_signs(d, e):
    """Older SciPy flips eigenvectors within the wide steps of a second difference."""
    values, vectors = linalg.eigh_tridiagonal(d, e)
    return values, vectors * np.sign(vectors[0])


program(with_settled_signs, V, P, covers=linalg.eigh_tridiagonal)
case(linalg.pinvh, S, lower=False)
case((linalg.eig, linalg.eigvals), S).but(static=False)
program(lambda s: [part**2 for part in linalg.eigh(s)], S, covers=linalg.eigh)  # The vectors' signs jump.
case(linalg.eigh, T[0], SPD, lower=False)
case(linalg.eigvalsh, S, subset_by_index=[0, 1])
refused(linalg.eigh, S, subset_by_index=[0, 1])
case((linalg.expm, linalg.cosm, linalg.sinm, linalg.coshm, linalg.sinhm), S / 3)
case(linalg.expm, T / 3)
case(linalg.expm_frechet, S / 3, T[0]).but(single=False)
for matrix in (S, S + 4 * np.tril(S, -1) - 4 * np.triu(S, 1)):  # The second has complex eigenvalues.
    case(linalg.sqrtm, matrix).but(static=False)
case((linalg.sqrtm, linalg.logm), C)
case(linalg.fractional_matrix_power, S, -2)
refused(linalg.fractional_matrix_power, S, 0.3)
case(linalg.eigvalsh, C, SPD + 0.1j * np.triu(S, 1), lower=False)
if is_at_least(scipy, "1.16"):  # It takes a stack of matrices.
    case(linalg.logm, T).but(static=False)
case(linalg.solve_sylvester, S[:2, :2], S, M)
case((linalg.solve_continuous_lyapunov, linalg.solve_discrete_lyapunov), S / 5, T[0]).but(single=False)
case((linalg.toeplitz, linalg.hankel), V, P)
case(linalg.circulant, P)
case(linalg.block_diag, M, 2.0, P)
case(linalg.khatri_rao, M, S)

case((fft.fft, fft.ifft, fft.rfft, fft.irfft, fft.hfft, fft.ihfft), V, 4, workers=1)
case((fft.fft2, fft.ifft2, fft.rfft2, fft.irfft2, fft.fftn, fft.ifftn, fft.rfftn, fft.irfftn), M)
case((fft.fftshift, fft.ifftshift), V)
case((fft.fftfreq, fft.rfftfreq), 4, 0.3).but(single=False)
for kind in (1, 2, 3, 4):
    case((fft.dct, fft.idst), V, kind).but(order=1)
    case((fft.idct, fft.dst), M, kind, 3, 0, "ortho").but(order=1)
case((fft.dctn, fft.idctn, fft.dstn, fft.idstn), M)
refused(fft.dct, V, norm="ortho", orthogonalize=False)

for mode in ("full", "same", "valid"):
    case((signal.convolve, signal.correlate), M, IMAGE, mode)
    case((signal.convolve2d, signal.correlate2d), IMAGE, M, mode, "symm").but(order=1)
case(signal.correlate2d, IMAGE, M, "same", fillvalue=0.4)
case((signal.fftconvolve, signal.oaconvolve), V, P, "same")
case(signal.lfilter, P, S[0], IMAGE, axis=0)
program(
    lambda b, x: signal.sosfilt(np.hstack([b, [[1, 0.2, 0.1], [1, -0.4, 0.3]]]), x),
    M,
    V,
    covers=signal.sosfilt,
)
case(signal.lfilter, P, S[0], M[:, :2], zi=M)
case(signal.sosfilt, Fixed(signal.butter(3, 0.3, output="sos")), V, zi=M[:, :2])
program(lambda x: signal.filtfilt([0.3, 0.2], [1, -0.5], x), IMAGE.ravel(), covers=signal.lfilter).but(
    static=False, single=False
)
refused(signal.fftconvolve, M, M, axes=1)

for mode in ("reflect", "mirror", "nearest", "wrap"):
    case(ndimage.convolve, IMAGE, M, mode=mode).but(order=1)
case((ndimage.convolve, ndimage.correlate), IMAGE, M, mode="constant", cval=0.4, origin=(0, -1))
case((ndimage.convolve1d, ndimage.correlate1d), IMAGE, V, 0, origin=1)
case(ndimage.gaussian_filter1d, V, 0.8, order=2)
case(ndimage.gaussian_filter, IMAGE, (0.8, 0.55), mode="nearest")
case((ndimage.gaussian_laplace, ndimage.gaussian_gradient_magnitude), IMAGE, 0.8).but(order=1)
case((ndimage.uniform_filter1d, ndimage.uniform_filter), IMAGE, 2)
case((ndimage.laplace, ndimage.sobel, ndimage.prewitt), IMAGE)
case(ndimage.map_coordinates, IMAGE, 2 * M + 0.1, order=1, cval=0.3)
refused(ndimage.map_coordinates, IMAGE, M)
refused(ndimage.convolve, IMAGE, M, output=float)

WEIGHTED = "euclidean sqeuclidean cityblock chebyshev cosine correlation braycurtis canberra seuclidean"
case([getattr(distance, name) for name in WEIGHTED.split()], P, V[:4], P[::-1].copy())
case(distance.minkowski, P, V[:4], 3)
case(distance.mahalanobis, M[0], M[1], SPD)
case((distance.cdist, spatial.distance_matrix), M, S)
case(distance.cdist, M, S, "minkowski", p=3)
case(distance.pdist, TALL, "cosine")
case(distance.squareform, M.ravel())
refused(distance.pdist, TALL, "seuclidean")

case((optimize.rosen, optimize.rosen_der), P / 3)
case((integrate.trapezoid, integrate.simpson), IMAGE, x=np.sort(V))
case(integrate.simpson, IMAGE, dx=0.3, axis=0)
case(integrate.cumulative_trapezoid, IMAGE, np.sort(P), axis=0, initial=0)
program(
    lambda a, k: integrate.fixed_quad(lambda x: np.sin(k * x), a, 2.0)[0],
    0.3,
    1.5,
    covers=integrate.fixed_quad,
).but(static=False)
