#include "core/cold/training.h"

#include "core/base/mem.h"

enum {
    PART_BYTES = 512,
    COMMON_FROM = 4, /* A gram may come up this often by chance, since hashes collide. */
    /* A part must score more than this to be included. */
    LEAST_SCORE = 48,
    /* A sample is covered if the dictionary's text contains 1/this of the sample's grams. */
    COVERED_SHARE = 4,
};

struct part {
    const uint8_t *start;
    size_t length, score;
};

void samples_add(struct samples *samples, struct slice value)
{
    size_t size = MIN(value.length, SAMPLE_MOST_BYTES);
    memcpy(samples->text + samples->bytes, value.data, size);
    samples->bytes += size;
    samples->sizes[samples->count++] = size;
}

/* Scores a part by how often its grams occur in all the samples. */
static size_t score_of(struct part part, const uint8_t *counts)
{
    size_t score = 0;
    for (size_t at = 0; at + GRAM_BYTES <= part.length; at++) {
        size_t count = counts[gram_at(part.start + at)];
        score += count > COMMON_FROM ? count - COMMON_FROM : 0;
    }
    return score;
}

/* Fills `parts` and returns their number. Also counts the occurrences of each gram in `counts`. */
static size_t cut_into_parts(const struct samples *samples, size_t count, uint8_t *counts,
                             struct part *parts)
{
    const uint8_t *sample = samples->text;
    size_t part_count = 0;
    for (size_t i = 0; i < count; sample += samples->sizes[i++]) {
        size_t size = samples->sizes[i];
        for (size_t at = 0; at + GRAM_BYTES <= size; at++)
            if (counts[gram_at(sample + at)] < UINT8_MAX)
                counts[gram_at(sample + at)]++;
        for (size_t at = 0; at < size; at += PART_BYTES)
            parts[part_count++] = (struct part){sample + at, MIN(size - at, PART_BYTES), SIZE_MAX};
    }
    return part_count;
}

/* Returns the part with the highest score, or NULL if none exceeds LEAST_SCORE. Scores only fall as
 * parts are taken, so a part is scored again only if its old score could win. */
static struct part *best_of(struct part *parts, size_t count, const uint8_t *counts)
{
    struct part *best = NULL;
    for (struct part *part = parts; part < parts + count; part++) {
        size_t to_beat = best ? best->score : LEAST_SCORE;
        if (part->score > to_beat && (part->score = score_of(*part, counts)) > to_beat)
            best = part;
    }
    return best;
}

/* Collects the samples that the dictionary's text covers. In `counts`, the grams of that text have
 * been set to 0. */
static void pick_covered(const struct samples *samples, size_t count, const uint8_t *counts,
                         struct samples *covered)
{
    const char *sample = (const char *)samples->text;
    covered->count = covered->bytes = 0;
    for (size_t i = 0; i < count; sample += samples->sizes[i++]) {
        size_t taken = 0;
        for (size_t at = 0; at + GRAM_BYTES <= samples->sizes[i]; at++)
            taken += counts[gram_at(sample + at)] == 0;
        if (taken >= samples->sizes[i] / COVERED_SHARE)
            samples_add(covered, (struct slice){sample, samples->sizes[i]});
    }
}

size_t samples_distill(const struct samples *samples, size_t count, uint8_t *text, size_t room,
                       struct samples *covered)
{
    struct part parts[MOST_SAMPLES * (SAMPLE_MOST_BYTES / PART_BYTES)];
    uint8_t *counts = mem_alloc_zeroed(GRAMS);
    size_t part_count = cut_into_parts(samples, count, counts, parts), left = room;
    /* The best part goes last, since zstd refers to the end of a dictionary in fewer bits. */
    for (struct part *part; (part = best_of(parts, part_count, counts)) && part->length <= left;) {
        memcpy(text + (left -= part->length), part->start, part->length);
        for (size_t at = 0; at + GRAM_BYTES <= part->length; at++)
            counts[gram_at(part->start + at)] = 0;
    }
    pick_covered(samples, count, counts, covered);
    mem_free(counts);
    memmove(text, text + left, room - left);
    return room - left;
}
