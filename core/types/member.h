/* How a member of a large sorted set is stored as an entry in the set's hash table.
 *
 * A short member is stored as the entry's name. A long member is stored as the payload, so that it
 * can go cold, and the entry's name is then its digest. A lookup therefore never has to read a
 * cold member. The score is stored in the eight bytes where a key has its expiry time. */
#ifndef CORE_TYPES_MEMBER_H
#define CORE_TYPES_MEMBER_H

#include "core/base/hash.h"
#include "core/cold/held_table.h"
#include "core/types/text.h"

enum { MEMBER_LONGEST_NAME = 64 };

/* The start of a large sorted set's box. Each set has its own key for digests, so that a file can
 * hold the digests without giving away the process's hash seed. */
struct member_table {
    struct held_table held;
    uint64_t digest_key[2];
    bool has_foreign_digests; /* Some have come from a file, without their members' text. */
};

/* Returns the name of the entry for `member`: the member itself, or its digest, written to
 * `digest`. */
static inline struct slice member_name(const struct member_table *table, struct slice member,
                                       char digest[HASH_DIGEST_SIZE])
{
    return member.length > MEMBER_LONGEST_NAME ? hash_digest(table->digest_key, member, digest)
                                               : member;
}

static inline struct slice member_score_bytes(const struct entry *entry)
{
    return (struct slice){(const char *)entry_after_name(entry), sizeof(double)};
}

static inline double member_score(const struct entry *entry)
{
    double score;
    memcpy(&score, entry_after_name(entry), sizeof score);
    return score;
}

static inline void member_set_score(struct entry *entry, double score)
{
    memcpy(entry_after_name(entry), &score, sizeof score);
}

/* Returns a new entry for a member. `name` must come from member_name(). */
static inline struct entry *member_new(struct slice name, struct slice member, double score)
{
    struct slice text = member.length > MEMBER_LONGEST_NAME ? member : slice_of("");
    struct entry *entry = entry_new_with_number(name, ENTRY_STRING, TEXT_HEADER_SIZE + text.length);
    text_fill(entry_payload(entry), text);
    member_set_score(entry, score);
    return entry;
}

/* Returns the member that an entry stores. The entry must not be cold. */
static inline struct slice member_plain_text(const struct entry *entry)
{
    struct slice text = text_get(entry);
    return text.length > 0 ? text : entry_name(entry);
}

/* Sets *text to the member that an entry stores. If the entry is cold, *text points into a new
 * entry, *copy, which the caller frees with mem_free(). Otherwise, and on failure, *copy is NULL.
 */
MUST_CHECK static inline const struct read_fault *
member_read(struct cold *cold, const struct entry *entry, struct slice *text, struct entry **copy)
{
    const struct read_fault *fault =
        value_is_cold(entry) ? cold_value_decompress(cold, entry, copy) : NULL;
    if (fault || !value_is_cold(entry))
        *copy = NULL;
    *text = fault ? slice_of("") : member_plain_text(*copy ? *copy : entry);
    return fault;
}

/* Checks that the plain copy of a cold member has the digest that it is stored under. Otherwise a
 * file could hide a member from lookups, and the set could come to hold it twice. */
MUST_CHECK const struct read_fault *member_check(const struct member_table *table,
                                                 const struct entry *plain);
/* Like member_read(), but also calls member_check(). Use it unless the text is only compared. */
MUST_CHECK const struct read_fault *member_open(const struct member_table *table,
                                                const struct entry *entry, struct slice *text,
                                                struct entry **copy);

#endif
