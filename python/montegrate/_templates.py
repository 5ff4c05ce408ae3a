"""NumPy's and SciPy's ufuncs as formulas."""

SAME_NAME = """exp expm1 log log2 log10 log1p sqrt cbrt sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh
arctanh fabs sign floor ceil rint conjugate erf erfc gamma gammaln psi digamma expit expi ellipk ellipe"""
SAME_NAME_OF_TWO = "power hypot arctan2 maximum minimum fmax fmin xlogy beta gammainc gammaincc jv yv iv kv"

TEMPLATES = {
    **{name: name + "({0})" for name in SAME_NAME.split()},
    **{name: name + "({0}, {1})" for name in SAME_NAME_OF_TWO.split()},
    **{f"{kind}{order}": f"bessel{kind}({order}, {{0}})" for kind in "jyik" for order in (0, 1)},
    **{f"i{order}e": f"besseli({order}, {{0}}) * exp(-abs({{0}}))" for order in (0, 1)},
    **{f"k{order}e": f"besselk({order}, {{0}}) * exp({{0}})" for order in (0, 1)},
    "yn": "bessely({0}, {1})",
    "kn": "besselk({0}, {1})",
    "ive": "besseli({0}, {1}) * exp(-abs({1}))",
    "kve": "besselk({0}, {1}) * exp({1})",
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "true_divide": "{0} / {1}",
    "float_power": "{0} ^ {1}",
    "floor_divide": "floor({0} / {1})",
    "remainder": "mod({0}, {1})",
    "fmod": "sign({0}) * mod(abs({0}), abs({1}))",
    "negative": "-{0}",
    "positive": "{0}",
    "absolute": "abs({0})",
    "square": "{0} ^ 2",
    "reciprocal": "1 / {0}",
    "exp2": "2 ^ {0}",
    "trunc": "sign({0}) * floor(abs({0}))",
    "logaddexp": "max({0}, {1}) + softplus(-abs({0} - {1}))",
    "deg2rad": "{0} * (pi / 180)",
    "radians": "{0} * (pi / 180)",
    "heaviside": "if({0} == 0, {1}, {0} > 0)",
    "ndtr": "normcdf({0})",
    "log_ndtr": "if({0} < 0, log(normcdf({0})), log1p(-normcdf(-{0})))",
    "ndtri": "norminv({0})",
    "logit": "log({0}) - log(1 - {0})",
    "log_expit": "-softplus(-{0})",
    "xlog1py": "if({0} == 0, 0, {0} * log1p({1}))",
    "betaln": "lgamma({0}) + lgamma({1}) - lgamma({0} + {1})",
    "betainc": "betainc({0}, {1}, {2})",
    "betaincc": "betainc({1}, {0}, 1 - {2})",
    "exp1": "-expi(-{0})",
    "spence": "dilog(1 - {0})",
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "greater": "{0} > {1}",
    "greater_equal": "{0} >= {1}",
    "equal": "{0} == {1}",
    "not_equal": "{0} != {1}",
    "logical_and": "{0} and {1}",
    "bitwise_and": "{0} and {1}",
    "logical_or": "{0} or {1}",
    "bitwise_or": "{0} or {1}",
    "logical_not": "not {0}",
    "invert": "not {0}",
    # These are no ufuncs, but go element by element too.
    "where": "if({0}, {1}, {2})",
    "real": "re({0})",
    "imag": "im({0})",
    "angle": "arg({0})",
    "sinc": "sinc({0})",
    "softplus": "softplus({0})",
}
TRUTH_VALUED = {
    name for name in TEMPLATES if name.startswith(("less", "greater", "logical_")) or name.endswith("equal")
}
REAL_VALUED = {"absolute", "real", "imag", "angle", *TRUTH_VALUED}
BITWISE = {"bitwise_and", "bitwise_or", "invert"}
# These give a truth value of truth values.
CLOSED = {"multiply", "maximum", "minimum", "absolute", *BITWISE}
