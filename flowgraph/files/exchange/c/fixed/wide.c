/* Integers of more than 64 bits. An export has as many LIMBS as its widest step needs. */

/* Two's complement in more than 64 bits, with the lowest limb first. */
typedef struct {
    uint32_t limb[LIMBS];
} wide;

static wide wide_from(int64_t a)
{
    wide r;
    r.limb[0] = (uint32_t)a;
    r.limb[1] = (uint32_t)((uint64_t)a >> 32);
    for (int k = 2; k < LIMBS; k++) {
        r.limb[k] = a < 0 ? UINT32_MAX : 0;
    }
    return r;
}

/* For a number that fits. */
static int64_t wide_to_int64(wide a)
{
    const uint64_t low = (uint64_t)a.limb[1] << 32 | a.limb[0];
    return low >> 63 ? -(int64_t)~low - 1 : (int64_t)low;
}

/* All ones for a negative number, and otherwise zero. */
static uint32_t wide_sign(wide a)
{
    return a.limb[LIMBS - 1] >> 31 ? UINT32_MAX : 0;
}

static int wide_compare(wide a, wide b)
{
    if (wide_sign(a) != wide_sign(b)) {
        return wide_sign(a) ? -1 : 1;
    }
    for (int k = LIMBS - 1; k >= 0; k--) {
        if (a.limb[k] != b.limb[k]) {
            return a.limb[k] < b.limb[k] ? -1 : 1;
        }
    }
    return 0;
}

static wide wide_and(wide a, wide b)
{
    for (int k = 0; k < LIMBS; k++) {
        a.limb[k] &= b.limb[k];
    }
    return a;
}

static wide wide_or(wide a, wide b)
{
    for (int k = 0; k < LIMBS; k++) {
        a.limb[k] |= b.limb[k];
    }
    return a;
}

static wide wide_xor(wide a, wide b)
{
    for (int k = 0; k < LIMBS; k++) {
        a.limb[k] ^= b.limb[k];
    }
    return a;
}

static wide wide_add(wide a, wide b)
{
    uint64_t carry = 0;
    for (int k = 0; k < LIMBS; k++) {
        carry += (uint64_t)a.limb[k] + b.limb[k];
        a.limb[k] = (uint32_t)carry;
        carry >>= 32;
    }
    return a;
}

static wide wide_negative(wide a)
{
    return wide_add(wide_xor(a, wide_from(-1)), wide_from(1));
}

static wide wide_subtract(wide a, wide b)
{
    return wide_add(a, wide_negative(b));
}

static wide wide_multiply(wide a, wide b)
{
    wide r = wide_from(0);
    for (int j = 0; j < LIMBS; j++) {
        uint64_t carry = 0;
        for (int k = j; k < LIMBS; k++) {
            carry += (uint64_t)a.limb[j] * b.limb[k - j] + r.limb[k];
            r.limb[k] = (uint32_t)carry;
            carry >>= 32;
        }
    }
    return r;
}

static wide wide_minimum(wide a, wide b)
{
    return wide_compare(a, b) < 0 ? a : b;
}

static wide wide_maximum(wide a, wide b)
{
    return wide_compare(a, b) > 0 ? a : b;
}

static wide wide_absolute(wide a)
{
    return wide_sign(a) ? wide_negative(a) : a;
}

/* a * 2^places. */
static wide wide_shift(wide a, int places)
{
    wide r;
    for (int k = 0; k < LIMBS; k++) {
        const int from = k - places / 32;
        const uint64_t high = from >= 0 ? a.limb[from] : 0, low = from > 0 ? a.limb[from - 1] : 0;
        r.limb[k] = (uint32_t)((high << 32 | low) >> (32 - places % 32));
    }
    return r;
}

/* a / 2^places, rounded down. */
static wide wide_round_floor(wide a, int places)
{
    wide r;
    for (int k = 0; k < LIMBS; k++) {
        const int from = k + places / 32;
        const uint64_t low = from < LIMBS ? a.limb[from] : wide_sign(a);
        const uint64_t high = from + 1 < LIMBS ? a.limb[from + 1] : wide_sign(a);
        r.limb[k] = (uint32_t)((high << 32 | low) >> (places % 32));
    }
    return r;
}

static wide wide_round_half_up(wide a, int places)
{
    return wide_round_floor(wide_add(a, wide_shift(wide_from(1), places - 1)), places);
}

/* Ties go to the even number. */
static wide wide_round_nearest(wide a, int places)
{
    const int is_odd = wide_round_floor(a, places).limb[0] & 1;
    return wide_round_half_up(wide_add(a, wide_from(is_odd - 1)), places);
}

static wide wide_round_toward_zero(wide a, int places)
{
    const wide size = wide_round_floor(wide_absolute(a), places);
    return wide_sign(a) ? wide_negative(size) : size;
}

/* The lowest bits of a, in two's complement. */
static wide wide_wrap(wide a, int bits)
{
    return wide_round_floor(wide_shift(a, 32 * LIMBS - bits), 32 * LIMBS - bits);
}

/* The nearest number that has so many bits, which are fewer than 64. */
static wide wide_saturate(wide a, int bits)
{
    const int64_t half = (int64_t)1 << (bits - 1);
    return wide_minimum(wide_maximum(a, wide_from(-half)), wide_from(half - 1));
}

/* a / b, rounded down, where b is positive. A negative a is divided as its complement. */
static wide wide_floor_divide(wide a, wide b)
{
    const wide sign = wide_from(wide_sign(a) ? -1 : 0);
    wide quotient = wide_from(0), rest = wide_from(0);
    a = wide_xor(a, sign);
    for (int k = 32 * LIMBS - 1; k >= 0; k--) {
        rest = wide_add(rest, rest);
        rest.limb[0] |= a.limb[k / 32] >> (k % 32) & 1;
        if (wide_compare(rest, b) >= 0) {
            rest = wide_subtract(rest, b);
            quotient.limb[k / 32] |= (uint32_t)1 << (k % 32);
        }
    }
    return wide_xor(quotient, sign);
}

/* The square root, rounded down. */
static wide wide_root(wide a)
{
    wide root = wide_from(0);
    for (int places = 32 * LIMBS - 2; places >= 0; places -= 2) {
        const wide bit = wide_shift(wide_from(1), places), trial = wide_add(root, bit);
        root = wide_round_floor(root, 1);
        if (wide_compare(a, trial) >= 0) {
            a = wide_subtract(a, trial);
            root = wide_add(root, bit);
        }
    }
    return root;
}
