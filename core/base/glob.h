/* The patterns of KEYS and SCAN: *, ?, [a-z], [^a-z], and \ before a literal. */
#ifndef CORE_BASE_GLOB_H
#define CORE_BASE_GLOB_H

#include "core/base/slice.h"

/* Takes at most the product of the two lengths. */
bool glob_match(struct slice pattern, struct slice text);
bool glob_match_any_case(struct slice pattern, struct slice text);

#endif
