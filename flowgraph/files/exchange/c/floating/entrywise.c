/* Functions of single numbers, which give what numpy does. */

/* An index into a ring buffer, from one that may have gone past its end. */
static int wrap(int position, int length)
{
    return position < length ? position : position - length;
}

static bool differ(bool a, bool b)
{
    return a != b;
}

static double square(double x)
{
    return x * x;
}

/* Unlike fmax, it passes a NaN on. */
static double maximum(double a, double b)
{
    return a > b || isnan(a) ? a : b;
}

/* Unlike fmin, it passes a NaN on. */
static double minimum(double a, double b)
{
    return a < b || isnan(a) ? a : b;
}

static double sign(double x)
{
    return x > 0.0 ? 1.0 : x < 0.0 ? -1.0 : fabs(x);
}

static double heaviside(double x, double at_zero)
{
    return x == 0.0 ? at_zero : x < 0.0 ? 0.0 : x > 0.0 ? 1.0 : x;
}

static double power_or_root(double x, double y)
{
    return y == 0.5 ? sqrt(x) : pow(x, y);
}

/* The remainder that has the sign of the divisor. */
static double modulo(double x, double y)
{
    const double rest = fmod(x, y);
    if (rest == 0.0) {
        return copysign(0.0, y);
    }
    return (y < 0.0) != (rest < 0.0) ? rest + y : rest;
}

/* The quotient that goes with that remainder. */
static double floor_divide(double x, double y)
{
    if (y == 0.0) {
        return x / y;
    }
    const double rest = fmod(x, y);
    double quotient = (x - rest) / y;
    if (rest != 0.0 && (y < 0.0) != (rest < 0.0)) {
        quotient -= 1.0;
    }
    return quotient == 0.0 ? copysign(0.0, x / y) : rint(quotient);
}

/* log(exp(x) + exp(y)), without overflow. */
static double logaddexp(double x, double y)
{
    return x == y ? x + 0.6931471805599453 : maximum(x, y) + log1p(exp(-fabs(x - y)));
}

/* log2(exp2(x) + exp2(y)), without overflow. */
static double logaddexp2(double x, double y)
{
    return x == y ? x + 1.0 : maximum(x, y) + 1.4426950408889634 * log1p(exp2(-fabs(x - y)));
}

/* x times a power of two. Beyond the limits, the result is zero or infinite anyway. */
static double scaled(double x, double exponent)
{
    return ldexp(x, (int)fmin(fmax(exponent, -2200.0), 2200.0));
}

static double spacing(double x)
{
    return nextafter(x, x < 0.0 ? -INFINITY : INFINITY) - x;
}

static double whole_floor_divide(double x, double y)
{
    return y == 0.0 ? 0.0 : floor_divide(x, y);
}

static double whole_fmod(double x, double y)
{
    return y == 0.0 ? 0.0 : fmod(x, y);
}

static double whole_remainder(double x, double y)
{
    return y == 0.0 ? 0.0 : modulo(x, y);
}

/* A negative power of a whole number is an error, which the check of the result finds. */
static double whole_power(double x, double y)
{
    return y < 0.0 ? INFINITY : rint(pow(x, y));
}

static double whole_reciprocal(double x)
{
    return trunc(1.0 / x);
}

static double bitwise_and(double a, double b)
{
    return (double)((int64_t)a & (int64_t)b);
}

static double bitwise_or(double a, double b)
{
    return (double)((int64_t)a | (int64_t)b);
}

static double bitwise_xor(double a, double b)
{
    return (double)((int64_t)a ^ (int64_t)b);
}

static double invert(double x)
{
    return -1.0 - x;
}

static double left_shift(double x, double bits)
{
    return bits < 0.0 ? 0.0 : scaled(x, bits);
}

static double right_shift(double x, double bits)
{
    return floor(scaled(x, bits < 0.0 || bits > 63.0 ? -63.0 : -bits));
}

/* Unlike real + imag * I, it keeps infinities and the signs of zeros. */
static double _Complex from_parts(double real, double imag)
{
    const union {
        double parts[2];
        double _Complex whole;
    } number = {{real, imag}};
    return number.whole;
}

static double _Complex times(double _Complex a, double _Complex b)
{
    return from_parts(creal(a) * creal(b) - cimag(a) * cimag(b),
                      creal(a) * cimag(b) + cimag(a) * creal(b));
}

/* a / b by Smith's method, in which no square can overflow. */
static double _Complex over(double _Complex a, double _Complex b)
{
    const double x = creal(a), y = cimag(a), u = creal(b), v = cimag(b);
    if (u == 0.0 && v == 0.0) {
        return from_parts(x / fabs(u), y / fabs(v));
    }
    if (fabs(u) >= fabs(v)) {
        const double ratio = v / u;
        return from_parts(x + y * ratio, y - x * ratio) / (u + v * ratio);
    }
    const double ratio = u / v;
    return from_parts(x * ratio + y, y * ratio - x) / (v + u * ratio);
}

static double _Complex complex_reciprocal(double _Complex z)
{
    return z == 0.0 ? from_parts(NAN, NAN) : over(1.0, z);
}

static double _Complex complex_square(double _Complex z)
{
    return times(z, z);
}

static bool complex_isnan(double _Complex z)
{
    return isnan(creal(z)) || isnan(cimag(z));
}

static bool complex_isinf(double _Complex z)
{
    return isinf(creal(z)) || isinf(cimag(z));
}

static bool complex_isfinite(double _Complex z)
{
    return isfinite(creal(z)) && isfinite(cimag(z));
}

/* Complex numbers are ordered by their real parts, and then by their imaginary parts. */
static bool complex_less(double _Complex a, double _Complex b)
{
    if (complex_isnan(a) || complex_isnan(b)) {
        return false;
    }
    return creal(a) == creal(b) ? cimag(a) < cimag(b) : creal(a) < creal(b);
}

static bool complex_less_equal(double _Complex a, double _Complex b)
{
    return a == b || complex_less(a, b);
}

static double _Complex complex_maximum(double _Complex a, double _Complex b)
{
    return complex_isnan(a) || complex_less_equal(b, a) ? a : b;
}

static double _Complex complex_minimum(double _Complex a, double _Complex b)
{
    return complex_isnan(a) || complex_less_equal(a, b) ? a : b;
}

static double _Complex complex_fmax(double _Complex a, double _Complex b)
{
    return complex_isnan(b) || complex_less_equal(b, a) ? a : b;
}

static double _Complex complex_fmin(double _Complex a, double _Complex b)
{
    return complex_isnan(b) || complex_less_equal(a, b) ? a : b;
}

static double _Complex complex_sign(double _Complex z)
{
    if (isinf(creal(z)) && !isinf(cimag(z))) {
        return copysign(1.0, creal(z));
    }
    if (isinf(cimag(z)) && !isinf(creal(z))) {
        return from_parts(0.0, copysign(1.0, cimag(z)));
    }
    return z == 0.0 ? 0.0 : z / cabs(z);
}

static double _Complex complex_rint(double _Complex z)
{
    return from_parts(rint(creal(z)), rint(cimag(z)));
}

static double _Complex complex_exp2(double _Complex z)
{
    return cexp(0.6931471805599453 * z);
}

static double _Complex complex_expm1(double _Complex z)
{
    const double x = creal(z), y = cimag(z);
    return from_parts(expm1(x) * cos(y) - 2.0 * square(sin(0.5 * y)), exp(x) * sin(y));
}

static double _Complex complex_log2(double _Complex z)
{
    return 1.4426950408889634 * clog(z);
}

static double _Complex complex_log10(double _Complex z)
{
    return 0.4342944819032518 * clog(z);
}

static double _Complex complex_log1p(double _Complex z)
{
    return clog(z + 1.0);
}

/* Small whole powers are taken by repeated products, which lose fewer digits. */
static double _Complex complex_power(double _Complex base, double _Complex exponent)
{
    const double count = creal(exponent);
    if (base == 0.0 && exponent != 0.0) {
        return count > 0.0 ? 0.0 : from_parts(NAN, NAN);
    }
    if (cimag(exponent) != 0.0 || count != floor(count) || fabs(count) >= 100.0) {
        return cpow(base, exponent);
    }
    double _Complex product = 1.0;
    for (int rest = (int)fabs(count); rest > 0; rest /= 2) {
        product = rest % 2 == 1 ? times(product, base) : product;
        base = times(base, base);
    }
    return count < 0.0 ? over(1.0, product) : product;
}
