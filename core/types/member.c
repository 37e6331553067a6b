#include "core/types/member.h"

#include "core/cold/policy.h"

const struct read_fault *member_check(const struct member_table *table, const struct entry *plain)
{
    char digest[HASH_DIGEST_SIZE];
    struct slice text = text_get(plain);
    bool is_valid = !table->has_foreign_digests ||
                    (text.length > MEMBER_LONGEST_NAME &&
                     slice_equal(member_name(table, text, digest), entry_name(plain)));
    return is_valid ? NULL : cold_fail_as_invalid(table->held.holder.cold);
}

const struct read_fault *member_open(const struct member_table *table, const struct entry *entry,
                                     struct slice *text, struct entry **copy)
{
    const struct read_fault *fault = member_read(table->held.holder.cold, entry, text, copy);
    if (*copy && (fault = member_check(table, *copy))) {
        mem_free(*copy);
        *copy = NULL;
        *text = slice_of("");
    }
    return fault;
}
