/* Integers of N bits. Each function with an N is made twice: for 32 bits and for 64. */

/* The remainder of an index that is below twice the length. */
static int32_t ring(int32_t index, int32_t length)
{
    return index < length ? index : index - length;
}

static intN_t minimumN(intN_t a, intN_t b)
{
    return a < b ? a : b;
}

static intN_t maximumN(intN_t a, intN_t b)
{
    return a > b ? a : b;
}

static intN_t absoluteN(intN_t a)
{
    return a < 0 ? -a : a;
}

static int compareN(intN_t a, intN_t b)
{
    return (a > b) - (a < b);
}

/* a / 2^places, rounded down. */
static intN_t round_floorN(intN_t a, int places)
{
    return a < 0 ? ~(~a >> places) : a >> places;
}

static intN_t round_half_upN(intN_t a, int places)
{
    return round_floorN(a + ((intN_t)1 << (places - 1)), places);
}

/* Ties go to the even number. */
static intN_t round_nearestN(intN_t a, int places)
{
    return round_half_upN(a - 1 + (round_floorN(a, places) & 1), places);
}

static intN_t round_toward_zeroN(intN_t a, int places)
{
    return a < 0 ? -(-a >> places) : a >> places;
}

/* The lowest bits of a, in two's complement. */
static intN_t wrapN(intN_t a, int bits)
{
    const intN_t half = (intN_t)1 << (bits - 1);
    return (a & (half - 1)) - (a & half);
}

/* The nearest number that has so many bits. */
static intN_t saturateN(intN_t a, int bits)
{
    const intN_t half = (intN_t)1 << (bits - 1);
    return a < -half ? -half : a >= half ? half - 1 : a;
}

/* a / b, rounded down, where b is positive. */
static intN_t floor_divideN(intN_t a, intN_t b)
{
    return a / b - (a % b < 0);
}

/* The square root, rounded down. */
static intN_t rootN(intN_t a)
{
    intN_t root = 0;
    for (intN_t bit = (intN_t)1 << (N - 2); bit > 0; bit >>= 2) {
        const intN_t trial = root + bit;
        root >>= 1;
        if (a >= trial) {
            a -= trial;
            root += bit;
        }
    }
    return root;
}
