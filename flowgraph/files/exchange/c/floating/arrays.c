/* Looking up, sorting, transforming and factoring. */

/* The row of a table for an index, of which a negative one counts from the end; or else -1. */
static int row_within(double place, int length)
{
    if (place != floor(place) || place < -(double)length || place >= (double)length) {
        return -1;
    }
    return place < 0.0 ? (int)place + length : (int)place;
}

/* The row of a table that repeats; or -1 if the index is no whole number. */
static int row_wrapped(double place, int length)
{
    return place == floor(place) ? row_within(fmod(place, (double)length), length) : -1;
}

/* The nearest row of a table; or -1 if the index is no whole number. */
static int row_clipped(double place, int length)
{
    if (!isfinite(place) || place != floor(place)) {
        return -1;
    }
    return (int)fmin(fmax(place, 0.0), (double)(length - 1));
}

/* Whether entry a is sorted before entry b. Ties keep their order, and NaN is last. */
static bool sorts_before(const double keys[], int a, int b)
{
    if (isnan(keys[a]) || isnan(keys[b])) {
        return isnan(keys[b]) && (!isnan(keys[a]) || a < b);
    }
    return keys[a] < keys[b] || (keys[a] == keys[b] && a < b);
}

/* The positions that sort some keys, by Shell's method. */
static void sorting_order(int length, const double keys[], double order[])
{
    for (int i = 0; i < length; i++) {
        order[i] = (double)i;
    }
    for (int gap = length; gap > 1;) {
        gap = gap / 3 + 1;
        for (int i = gap; i < length; i++) {
            const double moved = order[i];
            int j = i;
            for (; j >= gap && sorts_before(keys, (int)moved, (int)order[j - gap]); j -= gap) {
                order[j] = order[j - gap];
            }
            order[j] = moved;
        }
    }
}

/* The Fourier transform in place, for a length that is a power of two, with its roots of unity. */
static void fourier(int length, double _Complex x[], const double _Complex roots[])
{
    for (int i = 1, mirror = 0; i < length; i++) {
        int bit = length / 2;
        for (; mirror & bit; bit /= 2) {
            mirror -= bit;
        }
        mirror += bit;
        if (i < mirror) {
            const double _Complex moved = x[i];
            x[i] = x[mirror];
            x[mirror] = moved;
        }
    }
    for (int half = 1; half < length; half *= 2) {
        for (int start = 0; start < length; start += 2 * half) {
            for (int k = 0; k < half; k++) {
                const int low = start + k, high = low + half;
                const double _Complex turned = times(roots[k * (length / 2 / half)], x[high]);
                x[high] = x[low] - turned;
                x[low] += turned;
            }
        }
    }
}

/* Press column j of some rows into the top one, by plane rotations from the top down. That keeps
 * small rows accurate beside large ones. The entry that remains is real and not negative.
 */
static void KIND_press(int rows, int columns, NUMBER a[][columns], int j)
{
    double norm = SIZE(a[0][j]);
    if (a[0][j] != norm) {
        const NUMBER turn = CONJUGATE(a[0][j]) / norm;
        for (int k = j + 1; k < columns; k++) {
            a[0][k] = TIMES(turn, a[0][k]);
        }
    }
    for (int i = 1; i < rows; i++) {
        if (a[i][j] == 0.0) {
            continue;
        }
        const double longer = hypot(norm, SIZE(a[i][j]));
        const double c = norm / longer;
        const NUMBER s = a[i][j] / longer;
        for (int k = j + 1; k < columns; k++) {
            const NUMBER top = a[0][k];
            a[0][k] = c * top + TIMES(CONJUGATE(s), a[i][k]);
            a[i][k] = c * a[i][k] - TIMES(s, top);
        }
        a[i][j] = 0.0;
        norm = longer;
    }
    a[0][j] = norm;
}

/* Zero the first columns below the diagonal, in place. The others undergo the same rotations. */
static void KIND_triangularize(int rows, int columns, NUMBER a[][columns], int pivots)
{
    for (int j = 0; j < pivots && j < rows; j++) {
        KIND_press(rows - j, columns, &a[j], j);
    }
}

/* Bring the rows from a[pivots] on to echelon form, which goes into the zero rows above them.
 * A column of which no more than its entry in low remains leaves its row there zero.
 */
static void KIND_echelon(int rows, int columns, NUMBER a[][columns], int pivots, const double low[])
{
    for (int j = 0; j < pivots; j++) {
        KIND_press(rows - pivots, columns, &a[pivots], j);
        if (!(REAL_PART(a[pivots][j]) <= low[j])) {
            for (int k = j; k < columns; k++) {
                a[j][k] = a[pivots][k];
                a[pivots][k] = 0.0;
            }
        }
        a[pivots][j] = 0.0;
    }
}

/* Gaussian elimination with partial pivoting, in place. It returns the sign of the permutation. */
static double KIND_eliminate(int rows, int columns, NUMBER a[][columns])
{
    double parity = 1.0;
    for (int j = 0; j < rows; j++) {
        int best = j;
        for (int i = j + 1; i < rows; i++) {
            best = SIZE(a[i][j]) > SIZE(a[best][j]) ? i : best;
        }
        parity = best == j ? parity : -parity;
        for (int k = j; k < columns; k++) {
            const NUMBER moved = a[best][k];
            a[best][k] = a[j][k];
            a[j][k] = moved;
        }
        for (int i = j + 1; i < rows && a[j][j] != 0.0; i++) {
            const NUMBER factor = OVER(a[i][j], a[j][j]);
            for (int k = j + 1; k < columns; k++) {
                a[i][k] -= TIMES(factor, a[j][k]);
            }
        }
    }
    return parity;
}

/* Given [A B], put the solution of A X = B in the place of B. It fails if A is singular. */
static bool KIND_solve_in_place(int rows, int columns, NUMBER a[][columns])
{
    KIND_eliminate(rows, columns, a);
    for (int i = rows - 1; i >= 0; i--) {
        if (a[i][i] == 0.0) {
            return false;
        }
        for (int k = rows; k < columns; k++) {
            for (int j = i + 1; j < rows; j++) {
                a[i][k] -= TIMES(a[i][j], a[j][k]);
            }
            a[i][k] = OVER(a[i][k], a[i][i]);
        }
    }
    return true;
}

/* The determinant of a matrix, which is overwritten. Logarithms keep it from overflowing early. */
static NUMBER KIND_determinant(int rows, NUMBER a[][rows])
{
    NUMBER turn = KIND_eliminate(rows, rows, a);
    double logarithm = 0.0;
    for (int i = 0; i < rows; i++) {
        const double size = SIZE(a[i][i]);
        if (size == 0.0) {
            return 0.0;
        }
        turn = TIMES(turn, a[i][i]) / size;
        logarithm += log(size);
    }
    return turn * exp(logarithm);
}

/* The lower Cholesky factor, in place. It fails unless the matrix is positive definite. */
static bool KIND_cholesky(int rows, NUMBER a[][rows])
{
    for (int j = 0; j < rows; j++) {
        for (int i = j; i < rows; i++) {
            for (int k = 0; k < j; k++) {
                a[i][j] -= TIMES(a[i][k], CONJUGATE(a[j][k]));
            }
        }
        if (!(REAL_PART(a[j][j]) > 0.0)) {
            return false;
        }
        const double root = sqrt(REAL_PART(a[j][j]));
        a[j][j] = root;
        for (int i = j + 1; i < rows; i++) {
            a[i][j] /= root;
            a[j][i] = 0.0;
        }
    }
    return true;
}
