/* HyperLogLog commands. Each works on a copy of the counter, and stores the copy only once nothing
 * can fail. */
#include "core/types/hll.h"
#include "core/types/text.h"
#include "server/engine/call.h"

/* Copies the counter in argument `index` into *hll. A missing key yields an empty counter. Returns
 * false after replying with an error. */
static bool find_counter(struct call *call, size_t index, struct key *key, struct hll *hll)
{
    if (!call_find_typed(call, index, ENTRY_STRING, key))
        return false;
    if (!key->ref) {
        hll_init(hll);
        return true;
    }
    enum hll_verdict verdict = hll_read(hll, text_get(*key->ref));
    return verdict == HLL_VALID ||
           call_fail(call, verdict == HLL_DAMAGED
                               ? "INVALIDOBJ Corrupted HLL object detected"
                               : "WRONGTYPE Key is not a valid HyperLogLog string value.");
}

static void store_counter(struct call *call, struct key *key, const struct hll *hll, size_t changes)
{
    if (key->ref)
        text_set(key->ref, hll_bytes(hll));
    else
        db_put(key, text_new(key->name, hll_bytes(hll)));
    call_changed(call, key, changes);
}

/* Merges the counters in all of the arguments into `all`. */
static bool merge_counters(struct call *call, struct hll_union *all)
{
    struct key key;
    struct hll hll;
    for (size_t at = 1; at < call->argc; at++) {
        if (!find_counter(call, at, &key, &hll))
            return false;
        hll_union_add(all, &hll);
    }
    return true;
}

static void cmd_pfadd(struct call *call)
{
    struct key key;
    struct hll hll;
    if (!find_counter(call, 1, &key, &hll))
        return;
    size_t changes = !key.ref;
    for (size_t at = 2; at < call->argc; at++)
        changes += hll_add(&hll, call_arg(call, at), call->engine->settings.most_sparse_hll_bytes);
    if (changes > 0)
        store_counter(call, &key, &hll, changes);
    reply_count(call->out, changes > 0);
}

/* Returns whether PFCOUNT may cache its result in the counter. Caching is a write, so a server that
 * refuses writes skips it. */
static bool may_cache(const struct call *call)
{
    const struct engine *engine = call->engine;
    return call->session->owner->is_replay ||
           !(engine->role.is_replica || engine->role.lacks_replicas ||
             engine_disk_has_failed(engine));
}

static void count_one(struct call *call)
{
    struct key key;
    struct hll hll;
    int64_t count = 0;
    if (!find_counter(call, 1, &key, &hll))
        return;
    if (key.ref && !hll_cached_count(&hll, &count)) {
        struct hll_union all = {0};
        hll_union_add(&all, &hll);
        hll_cache_count(&hll, count = hll_union_count(&all));
        if (may_cache(call)) {
            /* If the value is cold, the read may have left key.ref pointing at a temporary copy. */
            db_refresh(&key);
            if (!call_decompress_for_write(call, &key))
                return;
            store_counter(call, &key, &hll, 1);
        }
    }
    reply_integer(call->out, count);
}

static void cmd_pfcount(struct call *call)
{
    if (call->argc == 2) {
        count_one(call);
        return;
    }
    struct hll_union all = {0};
    if (merge_counters(call, &all))
        reply_integer(call->out, hll_union_count(&all));
}

static void cmd_pfmerge(struct call *call)
{
    struct key key;
    struct hll hll;
    struct hll_union all = {0};
    if (!merge_counters(call, &all) || !find_counter(call, 1, &key, &hll))
        return;
    hll_add_union(&hll, &all, call->engine->settings.most_sparse_hll_bytes);
    store_counter(call, &key, &hll, 1);
    reply_ok(call->out);
}

/* clang-format off */
const struct command_family hyperloglog_commands = {"hyperloglog", (const struct command_row[]){
    {"pfadd", cmd_pfadd, -2, CMD_GROW | CMD_FAST, ONE_KEY, "key [element]...",
     "O(m)", "Add elements to a HyperLogLog"},
    {"pfcount", cmd_pfcount, -2, CMD_READ | CMD_MAY_REPLICATE | CMD_REPLAYED, ALL_KEYS, "key...",
     "O(k)", "Estimate the number of distinct elements in one or more HyperLogLogs"},
    {"pfmerge", cmd_pfmerge, -2, CMD_GROW, STORE_OF_ALL_KEYS, "destination [source]...",
     "O(k)", "Merge HyperLogLogs into the destination"},
    {0},
}, CATEGORY_HYPERLOGLOG};
/* clang-format on */
