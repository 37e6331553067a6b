#include "core/types/hll.h"

#include "core/listpack/encoding.h"

#include <math.h>

enum {
    INDEX_BITS = 14,
    RANK_BITS = 64 - INDEX_BITS,
    REGISTER_BITS = 6,
    REGISTER_MASK = (1 << REGISTER_BITS) - 1,
    DENSE_SIZE = HLL_HEADER_SIZE + HLL_REGISTERS * REGISTER_BITS / 8,
};
/* Offsets in the header (the names that end in _AT), and the values stored there. */
enum { FORM_AT = 4, DENSE = 0, SPARSE = 1, CACHE_AT = 8, STALE_AT = 15, STALE = 0x80 };
enum {
    LONG_ZEROES = 0x40,
    VALUE_RUN = 0x80,
    MOST_SHORT_ZEROES = 64,
    MOST_VALUE_RUN_LENGTH = 4,
    MOST_SPARSE_VALUE = 32
};

static bool is_sparse(const struct hll *hll)
{
    return hll->bytes[FORM_AT] == SPARSE;
}

/* The dense form. Registers are accessed two bytes at a time, which can include the byte after the
 * last register. That byte lies within `bytes`, and its value is preserved. */

static unsigned get_dense(const struct hll *hll, size_t index)
{
    size_t bit = index * REGISTER_BITS;
    return lp_load_le(hll->bytes + HLL_HEADER_SIZE + bit / 8, 2) >> bit % 8 & REGISTER_MASK;
}

/* Sets a register to `value` if that is higher than its current value. Returns whether it
 * changed. */
static bool raise_dense(struct hll *hll, size_t index, unsigned value)
{
    size_t bit = index * REGISTER_BITS;
    uint8_t *at = hll->bytes + HLL_HEADER_SIZE + bit / 8;
    unsigned old = get_dense(hll, index);
    if (value > old)
        lp_store_le(at, lp_load_le(at, 2) ^ (old ^ value) << bit % 8, 2);
    return value > old;
}

static void make_dense(struct hll *hll)
{
    struct hll_union all = {0};
    hll_union_add(&all, hll);
    hll->size = DENSE_SIZE;
    hll->bytes[FORM_AT] = DENSE;
    memset(hll->bytes + HLL_HEADER_SIZE, 0, DENSE_SIZE - HLL_HEADER_SIZE + 1);
    for (size_t i = 0; i < HLL_REGISTERS; i++)
        raise_dense(hll, i, all.registers[i]);
}

/* The sparse form */

struct run {
    size_t size; /* In bytes. */
    size_t length;
    unsigned value;
};

static size_t run_size(uint8_t first)
{
    return (first & (VALUE_RUN | LONG_ZEROES)) == LONG_ZEROES ? 2 : 1;
}

static struct run read_run(const uint8_t *at)
{
    if (*at & VALUE_RUN)
        return (struct run){1, (*at & 3u) + 1, (*at >> 2 & 31u) + 1};
    if (*at & LONG_ZEROES)
        return (struct run){2, ((*at & 63u) << 8 | at[1]) + 1};
    return (struct run){1, *at + 1u};
}

/* Encodes one run, and returns the number of bytes written, which is 0 if `length` is 0. */
static size_t write_run(uint8_t *at, size_t length, unsigned value)
{
    if (length == 0)
        return 0;
    if (value > 0) {
        *at = (uint8_t)(VALUE_RUN | (value - 1) << 2 | (length - 1));
    } else if (length <= MOST_SHORT_ZEROES) {
        *at = (uint8_t)(length - 1);
    } else {
        at[0] = (uint8_t)(LONG_ZEROES | (length - 1) >> 8);
        at[1] = (uint8_t)(length - 1);
    }
    return run_size(*at);
}

static void replace(struct hll *hll, size_t at, size_t old_size, const uint8_t *bytes, size_t size)
{
    memmove(hll->bytes + at + size, hll->bytes + at + old_size, hll->size - at - old_size);
    memcpy(hll->bytes + at, bytes, size);
    hll->size = hll->size - old_size + size;
}

/* Merges adjacent runs of the same value that fit in one run. Takes only five steps from `at`,
 * because going further would produce different bytes from Redis's. */
static void join_runs_from(struct hll *hll, size_t at)
{
    enum { STEPS = 5 };
    for (int step = 0; step < STEPS && at < hll->size; step++) {
        struct run run = read_run(hll->bytes + at), next = {0};
        if (at + run.size < hll->size)
            next = read_run(hll->bytes + at + run.size);
        uint8_t joined[2];
        if (run.value > 0 && run.value == next.value &&
            run.length + next.length <= MOST_VALUE_RUN_LENGTH)
            replace(hll, at, 2, joined, write_run(joined, run.length + next.length, run.value));
        else
            at += run.size;
    }
}

enum raised { ALREADY_AS_HIGH, RAISED, NEEDS_DENSE };

static enum raised raise_sparse(struct hll *hll, size_t index, unsigned value, size_t most_sparse)
{
    if (value > MOST_SPARSE_VALUE)
        return NEEDS_DENSE;
    size_t at = HLL_HEADER_SIZE, previous = at;
    struct run run;
    while (index >= (run = read_run(hll->bytes + at)).length) {
        index -= run.length;
        previous = at;
        at += run.size;
    }
    if (run.value >= value)
        return ALREADY_AS_HIGH;

    uint8_t parts[5];
    size_t size = write_run(parts, index, run.value);
    size += write_run(parts + size, 1, value);
    size += write_run(parts + size, run.length - index - 1, run.value);
    if (size > run.size && hll->size + size - run.size > most_sparse)
        return NEEDS_DENSE;
    replace(hll, at, run.size, parts, size);
    join_runs_from(hll, previous);
    return RAISED;
}

static bool covers_every_register(struct slice runs)
{
    const uint8_t *at = (const uint8_t *)runs.data, *end = at + runs.length;
    size_t registers = 0;
    for (; at < end && run_size(*at) <= (size_t)(end - at) && registers < HLL_REGISTERS;
         at += run_size(*at))
        registers += read_run(at).length;
    return at == end && registers == HLL_REGISTERS;
}

/* Functions for both forms */

void hll_init(struct hll *hll)
{
    static const uint8_t header[HLL_HEADER_SIZE] = {'H', 'Y', 'L', 'L', SPARSE, [STALE_AT] = STALE};
    memcpy(hll->bytes, header, sizeof header);
    hll->size = sizeof header + write_run(hll->bytes + sizeof header, HLL_REGISTERS, 0);
}

enum hll_verdict hll_read(struct hll *hll, struct slice bytes)
{
    if (bytes.length < HLL_HEADER_SIZE || memcmp(bytes.data, "HYLL", 4) != 0)
        return HLL_NOT_A_COUNTER;
    if (bytes.data[FORM_AT] == SPARSE) {
        if (!covers_every_register(
                (struct slice){bytes.data + HLL_HEADER_SIZE, bytes.length - HLL_HEADER_SIZE}))
            return HLL_DAMAGED;
    } else if (bytes.data[FORM_AT] != DENSE || bytes.length != DENSE_SIZE) {
        return HLL_NOT_A_COUNTER;
    }
    hll->bytes[DENSE_SIZE] = 0;
    memcpy(hll->bytes, bytes.data, hll->size = bytes.length);
    return HLL_VALID;
}

static bool raise_register(struct hll *hll, size_t index, unsigned value, size_t most_sparse)
{
    if (is_sparse(hll)) {
        enum raised raised = raise_sparse(hll, index, value, most_sparse);
        if (raised != NEEDS_DENSE)
            return raised == RAISED;
        make_dense(hll);
    }
    return raise_dense(hll, index, value);
}

/* MurmurHash64A with Redis's seed, which is part of the format. Debian has no library for it. */
static uint64_t hash_element(struct slice element)
{
    const uint64_t seed = 0xADC83B19, factor = 0xC6A4A7935BD1E995;
    const int shift = 47;
    const uint8_t *at = (const uint8_t *)element.data;
    uint64_t hash = seed ^ element.length * factor;
    size_t left = element.length;
    for (; left >= 8; left -= 8, at += 8) {
        uint64_t word = lp_load_le(at, 8) * factor;
        hash = (hash ^ (word ^ word >> shift) * factor) * factor;
    }
    if (left > 0)
        hash = (hash ^ lp_load_le(at, left)) * factor;
    hash = (hash ^ hash >> shift) * factor;
    return hash ^ hash >> shift;
}

bool hll_add(struct hll *hll, struct slice element, size_t most_sparse)
{
    uint64_t hash = hash_element(element);
    unsigned rank = (unsigned)__builtin_ctzll(hash >> INDEX_BITS | (uint64_t)1 << RANK_BITS) + 1;
    if (!raise_register(hll, hash % HLL_REGISTERS, rank, most_sparse))
        return false;
    hll->bytes[STALE_AT] |= STALE;
    return true;
}

void hll_add_union(struct hll *hll, const struct hll_union *all, size_t most_sparse)
{
    if (all->has_dense_part && is_sparse(hll))
        make_dense(hll);
    for (size_t i = 0; i < HLL_REGISTERS; i++)
        if (all->registers[i] > 0)
            raise_register(hll, i, all->registers[i], most_sparse);
    hll->bytes[STALE_AT] |= STALE;
}

bool hll_cached_count(const struct hll *hll, int64_t *count)
{
    *count = (int64_t)lp_load_le(hll->bytes + CACHE_AT, 8);
    return !(hll->bytes[STALE_AT] & STALE);
}

void hll_cache_count(struct hll *hll, int64_t count)
{
    lp_store_le(hll->bytes + CACHE_AT, (uint64_t)count, 8);
}

void hll_union_add(struct hll_union *all, const struct hll *hll)
{
    uint8_t *into = all->registers;
    if (!is_sparse(hll)) {
        all->has_dense_part = true;
        for (size_t i = 0; i < HLL_REGISTERS; i++)
            into[i] = (uint8_t)MAX(into[i], get_dense(hll, i));
        return;
    }
    for (size_t at = HLL_HEADER_SIZE; at < hll->size; at += run_size(hll->bytes[at])) {
        struct run run = read_run(hll->bytes + at);
        for (size_t i = 0; run.value > 0 && i < run.length; i++)
            into[i] = (uint8_t)MAX(into[i], run.value);
        into += run.length;
    }
}

/* Counting follows Otmar Ertl, "New cardinality estimation algorithms for HyperLogLog sketches"
 * (2017). The series sigma() corrects for registers that are zero, and tau() for registers that
 * have the maximum value. */

static double sigma(double empty_share)
{
    if (empty_share == 1)
        return (double)INFINITY;
    double sum = empty_share, power = empty_share, weight = 1, before = -1;
    while (sum != before) {
        before = sum;
        power *= power;
        sum += power * weight;
        weight *= 2;
    }
    return sum;
}

static double tau(double unfilled_share)
{
    if (unfilled_share == 0 || unfilled_share == 1)
        return 0;
    double sum = 1 - unfilled_share, root = unfilled_share, weight = 1, before = -1;
    while (sum != before) {
        before = sum;
        root = sqrt(root);
        weight /= 2;
        sum -= (1 - root) * (1 - root) * weight;
    }
    return sum / 3;
}

int64_t hll_union_count(const struct hll_union *all)
{
    const double alpha = 0.5 / M_LN2, registers = HLL_REGISTERS;
    unsigned with_value[REGISTER_MASK + 1] = {0};
    for (size_t i = 0; i < HLL_REGISTERS; i++)
        with_value[all->registers[i]]++;
    double sum = registers * tau((registers - with_value[RANK_BITS + 1]) / registers);
    for (size_t value = RANK_BITS; value > 0; value--)
        sum = (sum + with_value[value]) / 2;
    sum += registers * sigma(with_value[0] / registers);
    double count = sum > 0 ? alpha * registers * registers / sum : (double)INFINITY;
    return count < (double)INT64_MAX ? llround(count) : INT64_MAX;
}
