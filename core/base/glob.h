/* Glob-style matching, as in KEYS and SCAN. A pattern may contain *, ?, [a-z], [^a-z], and \ to
 * make the next character literal. */
#ifndef CORE_BASE_GLOB_H
#define CORE_BASE_GLOB_H

#include "core/base/slice.h"

/* Returns whether all of `text` matches `pattern`. The worst-case time is proportional to the
 * product of the two lengths. */
bool glob_match(struct slice pattern, struct slice text);
/* Like glob_match(), but ignores letter case. */
bool glob_match_any_case(struct slice pattern, struct slice text);

#endif
