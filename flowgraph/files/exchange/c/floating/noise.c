/* The samples of a Noise node: numpy's normal numbers, from its PCG64 and its seed sequences. */

/* The upper half of a product of 128 bits. */
static uint64_t upper_product(uint64_t a, uint64_t b)
{
    const uint64_t a0 = a & 0xffffffffu, a1 = a >> 32, b0 = b & 0xffffffffu, b1 = b >> 32;
    const uint64_t middle = a1 * b0 + (a0 * b0 >> 32);
    return a1 * b1 + (middle >> 32) + ((a0 * b1 + (middle & 0xffffffffu)) >> 32);
}

/* The next word of a PCG64 generator. Its state and its increment each have the upper half first. */
static uint64_t random_word(uint64_t g[4])
{
    const uint64_t upper = UINT64_C(0x2360ed051fc65da4), lower = UINT64_C(0x4385df649fccf645);
    g[0] = g[0] * lower + g[1] * upper + upper_product(g[1], lower) + g[2];
    g[1] = g[1] * lower + g[3];
    g[0] += g[1] < g[3];
    const uint64_t folded = g[0] ^ g[1], turn = g[0] >> 58;
    return (folded >> turn) | (folded << ((64 - turn) & 63));
}

static uint32_t hashed(uint32_t word, uint32_t *key, uint32_t factor)
{
    word ^= *key;
    *key *= factor;
    word *= *key;
    return word ^ (word >> 16);
}

/* Seed a generator for one page of samples. The seed is a pool of four words, and a key. */
static void open_page(uint64_t g[4], const uint32_t seed[5], uint32_t page)
{
    uint32_t pool[4], key = seed[4];
    for (int i = 0; i < 4; i++) {
        const uint32_t mixed = 0xca01f9ddu * seed[i] - 0x4973f715u * hashed(page, &key, 0x931e8875u);
        pool[i] = mixed ^ (mixed >> 16);
    }
    uint64_t words[4] = {0};
    key = 0x8b51f9ddu;
    for (int i = 0; i < 8; i++) {
        words[i / 2] |= (uint64_t)hashed(pool[i % 4], &key, 0x58f38dedu) << (i % 2 * 32);
    }
    g[2] = (words[2] << 1) | (words[3] >> 63);
    g[3] = (words[3] << 1) | 1;
    g[1] = g[3] + words[1];
    g[0] = g[2] + words[0] + (g[1] < g[3]);
    random_word(g);
}

static double uniform(uint64_t g[4])
{
    return ldexp((double)(random_word(g) >> 11), -53);
}

/* A standard normal number, by a ziggurat whose layers have these widths. Layer 0 is its base. */
static double standard_normal(uint64_t g[4], const double widths[256])
{
    for (;;) {
        const uint64_t word = random_word(g);
        const int layer = (int)(word & 255);
        const double x = ldexp((double)(word << 3 >> 12), -52) * widths[layer];
        const double above = layer == 1 ? 0.0 : widths[(layer + 255) % 256];
        if (x < above) {
            return word >> 8 & 1 ? -x : x;
        }
        while (layer == 0) {
            const double beyond = -log1p(-uniform(g)) / above;
            if (-2.0 * log1p(-uniform(g)) > square(beyond)) {
                return word >> 17 & 1 ? -(above + beyond) : above + beyond;
            }
        }
        const double top = exp(-0.5 * square(above)), bottom = exp(-0.5 * square(widths[layer]));
        if ((top - bottom) * uniform(g) + bottom < exp(-0.5 * square(x))) {
            return word >> 8 & 1 ? -x : x;
        }
    }
}

/* The next number of a source that takes so many from each page, after it has skipped some.
 * Behind its generator, the source has the number of the next page, and how many are left on this one.
 */
static double draw(uint64_t source[6], const uint32_t seed[5], int skipped, int taken,
                   const double widths[256])
{
    if (source[5] == 0) {
        open_page(source, seed, (uint32_t)source[4]++);
        for (int i = 0; i < skipped; i++) {
            standard_normal(source, widths);
        }
        source[5] = (uint64_t)taken;
    }
    source[5]--;
    return standard_normal(source, widths);
}
