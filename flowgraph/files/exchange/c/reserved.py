"""The names that C, C++ and their usual headers have taken."""

from __future__ import annotations

import re

_KEYWORDS = """
alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t char16_t char32_t
class co_await co_return co_yield compl concept const const_cast consteval constexpr constinit continue
decltype default delete do double dynamic_cast else enum explicit export extern false float for friend
goto if inline int long mutable namespace new noexcept not not_eq nullptr operator or or_eq private
protected public register reinterpret_cast requires restrict return short signed sizeof static
static_assert static_cast struct switch template this thread_local throw true try typedef typeid
typename typeof typeof_unqual union unsigned using virtual void volatile wchar_t while xor xor_eq
"""
_MACROS = """
BIG_ENDIAN BUFSIZ BYTE_ORDER CLOCKS_PER_SEC DECIMAL_DIG DOMAIN EDOM EILSEQ EOF ERANGE FD_SETSIZE HUGE I
INFINITY LITTLE_ENDIAN L_ctermid L_tmpnam MAXFLOAT NAN NDEBUG NFDBITS NULL OVERFLOW PDP_ENDIAN PLOSS
P_tmpdir SING TLOSS UNDERFLOW WCONTINUED WEXITED WNOHANG WNOWAIT WSTOPPED WUNTRACED complex errno i386
imaginary linux math_errhandling noreturn signgam stderr stdin stdout unix
"""
_MACRO_FAMILIES = re.compile(
    r"(FP|FE|FLT|DBL|LDBL|MATH|HUGE|SEEK|EXIT)_(10_|[A-Z]+_)*[A-Z]+[0-9]?"
    r"|FLOWGRAPH_\w+_H"
    r"|M_(E|LOG2E|LOG10E|LN2|LN10|PI|PI_2|PI_4|1_PI|2_PI|2_SQRTPI|SQRT2|SQRT1_2|TWOPI|3PI_4|SQRTPI"
    r"|LN2LO|LN2HI|SQRT3|IVLN10|LOG2_E|INVLN2)"
    r"|(U?INT\w*|[SU]?CHAR|U?SHRT|U?L?LONG|SIZE|PTRDIFF|SIG_ATOMIC|WCHAR|WINT|RAND|FILENAME|FOPEN"
    r"|TMP|MB_CUR|MB_LEN)_(MIN|MAX|BIT|WIDTH)"
)
_LIBM = """
acos acosh arg asin asinh atan atan2 atanh cabs carg cbrt ceil cimag conj copysign cos cosh cproj creal
drem erf erfc exp exp10 exp2 expm1 fabs fdim finite floor fma fmax fmin fmod frexp gamma hypot ilogb
infinity j0 j1 jn ldexp lgamma llrint llround log log10 log1p log2 logb lrint lround modf nan
nearbyint nextafter nexttoward pow pow10 remainder remquo rint round roundeven scalb scalbln scalbn
significand sin sincos sinh sqrt tan tanh tgamma trunc y0 y1 yn
"""
_OTHER_FUNCTIONS = """
abort abs alloca assert bcmp bcopy bzero calloc div exit ffs fpclassify free index isfinite isinf isnan
isinff isnanf isgreater isgreaterequal isless islessequal islessgreater isnormal isunordered
labs llabs main malloc memcmp memcpy memmove memset offsetof printf puts rand realloc rindex signbit
"""
_EVERYWHERE = frozenset((_KEYWORDS + _MACROS).split())
_IN_LIBM = {
    f"{kind}{name}{precision}"
    for name in _LIBM.split()
    for kind in ("", "c")
    for precision in ("", "f", "l")
}

HEADERS = frozenset(
    "assert complex ctype errno features fenv float inttypes limits locale math signal stdarg "
    "stdbool stddef stdint stdio stdlib string tgmath time wchar".split()
)
"""A header of one of these names would hide the standard one from a build that searches its folder."""


def is_in_libm(name: str) -> bool:
    """Whether libm has a function of this name, and so one for each precision."""
    return name in _IN_LIBM


def header_of(word: str) -> str | None:
    """The standard header that exported code needs for one of its words."""
    if word in ("bool", "true", "false"):
        return "stdbool.h"
    if re.fullmatch(r"u?int\d+_t|U?INT\d+_(C|MIN|MAX)", word):
        return "stdint.h"
    if word == "I" or re.fullmatch(
        r"(conj|c(abs|real|imag|exp|log|pow|sqrt|a?(sin|cos|tan)h?))f?", word
    ):
        return "complex.h"
    is_macro = word in ("NAN", "INFINITY", "isnan", "isinf", "isfinite", "signbit")
    return "math.h" if is_macro or is_in_libm(word) else None


def is_reserved_for_fields(name: str) -> bool:
    """Whether a name is a keyword or a macro. A field may be called ``y1`` or ``gamma``."""
    return name in _EVERYWHERE or _MACRO_FAMILIES.fullmatch(name) is not None


def is_reserved(name: str) -> bool:
    """Whether a variable of this name could also hide a function or a type."""
    is_function = is_in_libm(name) or name in _OTHER_FUNCTIONS.split()
    return is_reserved_for_fields(name) or is_function or name.endswith("_t")
