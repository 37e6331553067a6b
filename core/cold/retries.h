/* Compresses values, and remembers the latest poor fits (see codec.h) in order to compress them
 * again once the codec has learned another dictionary. */
#ifndef CORE_COLD_RETRIES_H
#define CORE_COLD_RETRIES_H

#include "core/cold/value_queue.h"

/* The functions that compress add its cost, in bytes, to *work. */

/* Compresses the plain value of a queue item, which is at *ref, if that makes it smaller. */
void retries_compress(struct value_queue *poor_fits, struct queue_item item, struct entry **ref,
                      size_t *work);
/* Whether a dictionary has been learned since some poor fit was last tried. */
bool retries_may_gain(const struct cold *cold, const struct value_queue *poor_fits);
/* Like retries_may_gain(), but a value is due at most once a round, since dictionaries often come
 * many at a time. */
bool retries_are_due(const struct cold *cold, const struct value_queue *poor_fits);
/* Tries the first poor fit again, if it may gain. Always returns true. */
bool retries_step(struct cold *cold, struct value_queue *poor_fits, size_t *work);

#endif
