#include "core/cold/fetches.h"

#include "core/base/mem.h"
#include "core/cold/policy.h"

enum { LEAST_CAPACITY = 8 };

void fetches_add(struct fetches *fetches, struct fetch fetch)
{
    if (fetches->count == fetches->capacity) {
        fetches->capacity = MAX(2 * fetches->capacity, LEAST_CAPACITY);
        size_t size = fetches->capacity * sizeof fetch;
        fetches->all = fetches->all ? mem_resize(fetches->all, size) : mem_alloc_uncounted(size);
    }
    fetches->all[fetches->count++] = fetch;
}

void fetches_forget_holder(struct fetches *fetches, const struct holder *holder)
{
    for (size_t i = 0; i < fetches->count; i++)
        if (fetches->all[i].holder == holder)
            fetches->all[i].holder = NULL;
}

/* A value is settled (see value.h) when it is fetched, and any change unsettles it. Nothing settles
 * it again before the command ends, so if it is still settled, it is unchanged. */
static struct entry **find_unchanged(const struct fetch *fetch)
{
    struct holder *holder = fetch->holder;
    struct entry **ref = holder ? holder->kind->find(holder, fetch->tag) : NULL;
    return ref && value_is_settled(*ref) ? ref : NULL;
}

void fetches_end(struct cold *cold, bool puts_back)
{
    struct fetches *fetches = &cold->fetches;
    for (size_t i = 0; i < fetches->count; i++) {
        const struct fetch *fetch = &fetches->all[i];
        struct entry **ref = puts_back ? find_unchanged(fetch) : NULL;
        if (ref)
            queues_replace_value(fetch->holder, ref, fetch->spilled);
        else
            cold_value_free(cold, fetch->spilled);
    }
    mem_free(fetches->all);
    *fetches = (struct fetches){0};
}
