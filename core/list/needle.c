#include "core/list/needle.h"

#include "core/base/mem.h"

#ifdef __x86_64__
#include <immintrin.h>
#endif

enum {
    /* From this average entry size on, walking the entries reads less memory than scanning them. */
    WALK_FROM_SIZE = 96,
    /* A listpack with fewer entries than this is not worth scanning. */
    SCAN_FROM_COUNT = 8,
    /* The maximum bytes compared to confirm a candidate, which bounds the time. */
    CONFIRM_BYTES = 64,
};

void needle_init(struct needle *needle, struct slice value, const uint8_t *sample)
{
    struct lp_encoded encoded;
    lp_encode(&encoded, value.data, value.length);
    needle->size = encoded.size;
    needle->bytes =
        encoded.size <= sizeof needle->storage ? needle->storage : mem_alloc(encoded.size);
    lp_write(needle->bytes, &encoded);

    /* IDs share a prefix, and JSON jobs a suffix too. Probes there would match every element. */
    size_t body = encoded.head_size + encoded.data_size, first = 1, last = body - 1;
    if (sample && lp_entry_size(sample) == encoded.size && encoded.size < WALK_FROM_SIZE) {
        while (last > 0 && sample[last] == needle->bytes[last])
            last--;
        while (first < last && sample[first] == needle->bytes[first])
            first++;
        if (last == 0)
            last = body - 1;
    }
    needle->probes[0] = first < last && first > 1 ? first : last > 1 ? last - 1 : body;
    needle->probes[1] = last;

#ifdef __x86_64__
    needle->path = __builtin_cpu_supports("avx2") ? NEEDLE_AVX2 : NEEDLE_SSE2;
#else
    needle->path = NEEDLE_PORTABLE;
#endif
}

void needle_free(struct needle *needle)
{
    if (needle->bytes != needle->storage)
        mem_free(needle->bytes);
}

/* Each probe_*() function tests 8, 16 or 32 consecutive offsets from `at` on. It returns a mask
 * with a bit set for each offset where all three probed bytes match. */

static inline uint64_t probe_portable(const struct needle *needle, const uint8_t *at)
{
    const uint64_t ones = 0x0101010101010101, low_bits = 0x7F * ones;
    uint64_t differs = lp_load_le(at, 8) ^ needle->bytes[0] * ones;
    for (int i = 0; i < 2; i++)
        differs |= lp_load_le(at + needle->probes[i], 8) ^ needle->bytes[needle->probes[i]] * ones;
    uint64_t equal = ~(((differs & low_bits) + low_bits) | differs | low_bits);
    return (equal >> 7) * 0x0102040810204080 >> 56;
}

#ifdef __x86_64__
static inline __m128i equal_sse2(const struct needle *needle, const uint8_t *at, size_t probe)
{
    return _mm_cmpeq_epi8(_mm_loadu_si128((const void *)(at + probe)),
                          _mm_set1_epi8((char)needle->bytes[probe]));
}

static inline uint64_t probe_sse2(const struct needle *needle, const uint8_t *at)
{
    return (uint32_t)_mm_movemask_epi8(equal_sse2(needle, at, 0) &
                                       equal_sse2(needle, at, needle->probes[0]) &
                                       equal_sse2(needle, at, needle->probes[1]));
}

#define AVX2 __attribute__((target("avx2")))

AVX2 static inline __m256i equal_avx2(const struct needle *needle, const uint8_t *at, size_t probe)
{
    return _mm256_cmpeq_epi8(_mm256_loadu_si256((const void *)(at + probe)),
                             _mm256_set1_epi8((char)needle->bytes[probe]));
}

AVX2 static inline uint64_t probe_avx2(const struct needle *needle, const uint8_t *at)
{
    return (uint32_t)_mm256_movemask_epi8(equal_avx2(needle, at, 0) &
                                          equal_avx2(needle, at, needle->probes[0]) &
                                          equal_avx2(needle, at, needle->probes[1]));
}
#endif

/* Looks for the needle at the first `places` offsets from `start`, `width` offsets at a time.
 * Returns false if it is at none of them, and true if it may be at one. Gives up and returns true
 * after `most_false_hits` false candidates, since walking the entries is then cheaper. */
__attribute__((always_inline)) static inline bool
scan(const struct needle *needle, const uint8_t *start, size_t places, size_t most_false_hits,
     uint64_t (*probe)(const struct needle *, const uint8_t *), size_t width)
{
    if (places < width)
        return true;
    const uint8_t *last = start + places - width; /* This step may overlap the one before. */
    for (const uint8_t *at = start;; at = MIN(at + width, last)) {
        uint64_t hits = probe(needle, at);
        while (!hits && at + width <= last)
            hits = probe(needle, at += width);
        for (; hits; hits &= hits - 1) {
            const uint8_t *candidate = at + __builtin_ctzll(hits);
            if (most_false_hits-- == 0 ||
                memcmp(candidate, needle->bytes, MIN(needle->size, CONFIRM_BYTES)) == 0)
                return true;
        }
        if (at == last)
            return false;
    }
}

#ifdef __x86_64__
AVX2 static bool scan_avx2(const struct needle *needle, const uint8_t *start, size_t places,
                           size_t most_false_hits)
{
    return scan(needle, start, places, most_false_hits, probe_avx2, 32);
}
#endif

bool needle_may_be_in(const struct needle *needle, const uint8_t *lp)
{
    size_t bytes = lp_size(lp) - LP_EMPTY_SIZE, count = lp_count(lp);
    if (bytes < needle->size)
        return false;
    if (count < SCAN_FROM_COUNT || bytes >= count * WALK_FROM_SIZE)
        return true;

    const uint8_t *start = lp + LP_HEADER_SIZE;
    size_t places = bytes - needle->size + 1, most_false_hits = count / 4;
#ifdef __x86_64__
    if (needle->path == NEEDLE_AVX2)
        return scan_avx2(needle, start, places, most_false_hits);
    if (needle->path == NEEDLE_SSE2)
        return scan(needle, start, places, most_false_hits, probe_sse2, 16);
#endif
    return scan(needle, start, places, most_false_hits, probe_portable, 8);
}
