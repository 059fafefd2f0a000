"""Where a rule knowingly differs from the real function. docs/rules.md gives the same list to users.

Each pattern is matched from the start of "case | variation | mismatch".
"""

import re

KNOWN = {
    "Arithmetic on infinities in another order gives NaN for an infinity, or the reverse.": [
        r".* \| overflow:",
        r"quantile\(.*averaged.* \| values:-inf",
        r"(correlate|convolve|lfilter)\(.* \| values:(-?inf|nan).* value: .* for .*nan",
    ],
    "LAPACK's choice is arbitrary: extra columns of a basis, the order and phases of a reducible matrix's "
    "eigenvectors, or whether a pivot at rounding level is zero.": [
        r"qr\((x1\)|.*complete).* slope: nan",
        r"svd\(x1\) .* slope: (nan|\[0\]\[[02]\] has [^f]*nan)",
        r"(eig|eigh|eigh_tridiagonal)\(x1.* \| values:zeros.* slope",
        r"(solve|inv)\(.* \| values:equal .*Singular",
        r"solve_continuous_lyapunov\(.*imaginary.* value: .*e\+1[3-6]",
        r"solve_discrete_lyapunov\(.* accepted: .*singular matrix",
    ],
    "A constant array of objects is computed with as numbers.": [
        r"(\w+ in instance|apply_along_axis|m(ax|in)\(.*initial).* \| dtype:constant object .* (dtype|type):",
    ],
    "For a stack of matrices, some versions of SciPy give a list. The rule gives a tuple.": [
        r".* \| shape:stacked.* type: <class 'tuple'> (.*) for <class 'list'> \1$",
    ],
    "NumPy's own arithmetic wraps around for unsigned integers.": [
        r"(lagval|unwrap|gaussian_).* \| dtype:constant uint",
    ],
    "SciPy takes the logarithm of an 8-bit scale in float16. The rule keeps double precision.": [
        r"(\w+\.logpdf in .*|pmf in frozen) \| dtype:constant (u?int8|bool).* value:",
    ],
    "An iteration that is stopped early has the slope of the exact function.": [
        r"lambertw\(.*keyword:tol.* slope",
    ],
    "Given no numbers at all, the library returns early, with an unrelated shape or unchecked indices.": [
        r"(poly|lu|solve_sylvester|eigvalsh|\w*quantile|average|take|compress)\(.* \| shape:\w+ axis 0",
    ],
    "The library answers an ill-formed call by accident, and the rule raises.": [
        r"irfft[2n]\(.*axis 1 \| crash: .*data points \(0\)",
        r"solve_discrete_lyapunov\(.*last axis 1.* must be square",
    ],
    "Only the library's implementation rejects the call. The rule answers, or raises another type.": [
        r"einsum\(.*out float32 \| accepted",
        r"(matvec|vecmat)\(.*keyword:where \| accepted",
        r"(vector_)?norm\(.*dtype:complex.* exception",
        r"(i?fftshift|polyint|roots)\(.*shape:(rank 0|number).* accepted",
        r"polyfit\(.*all zero \| accepted",
        r"normal in .*(values:zeros|shape:list).* accepted",
        r"solve\(.*overwrite_b=True, write \| accepted",
        r"(sum|prod)\(.*initial=None \| accepted",
        r"cov\(.*keyword:dtype.* accepted",
        r"(\w*quantile|gradient)\(.*dtype:constant bool.* accepted",
        r"gradient\(.*edge_order=2.*(zero|dtype:complex).* accepted",
        r"solve_toeplitz\(.*shape:(number|rank 0).* exception",
        r"expm_frechet\(.*float16.* accepted",
        r".*workers=0 \| accepted",
        r"(sosfilt in|mahalanobis\().* \| shape:.* accepted",
        r".*float16.* accepted: .*array type not supported",
        r"clip\(.*keyword:m(ax|in)=.* accepted",
        r"eval_\w+\(.*dtype:constant object.* accepted",
        r"\w+\.logp[dm]f in .*dtype:constant structured.* exception",
        r"put in .*shape:list.* exception",
    ],
}


def is_known(case, variation, mismatch):
    line = f"{case} | {variation} | {mismatch}"
    return any(re.match(pattern, line) for patterns in KNOWN.values() for pattern in patterns)
