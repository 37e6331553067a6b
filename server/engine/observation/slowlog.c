#include "server/engine/observation/slowlog.h"

#include "core/base/mem.h"
#include "server/engine/call.h"

enum { MOST_ARGUMENTS = 32, MOST_BYTES = 128 };

static void reply_arguments(struct reply *out, const struct call *call,
                            const struct request *request)
{
    size_t shown = MIN(call->argc, MOST_ARGUMENTS);
    reply_array(out, shown);
    struct buffer text = {0};
    for (size_t i = 0; i < shown; i++) {
        struct slice arg = call_arg(call, i);
        text.length = 0;
        buffer_reserve(&text, 0);
        if (i + 1 == shown && shown < call->argc) {
            buffer_printf(&text, "... (%zu more arguments)", call->argc - i);
        } else if (command_hides(call->command, request, i)) {
            buffer_printf(&text, "(redacted)");
        } else {
            buffer_append(&text, arg.data, MIN(arg.length, MOST_BYTES));
            if (arg.length > MOST_BYTES)
                buffer_printf(&text, "... (%zu more bytes)", arg.length - MOST_BYTES);
        }
        reply_bulk(out, text.data, text.length);
    }
    buffer_free(&text);
}

void slowlog_add(const struct call *call, const struct request *request, int64_t microseconds)
{
    struct slowlog *slowlog = &call->engine->slowlog;
    struct reply out = {0};
    char address[SESSION_ADDRESS_SIZE];
    reply_array(&out, 6);
    reply_integer(&out, slowlog->next_id++);
    reply_integer(&out, call->now / 1000);
    reply_integer(&out, microseconds);
    reply_arguments(&out, call, request);
    reply_string(&out, call->session->owner->address(call->session, address));
    reply_string(&out, call->session->name ? call->session->name : "");

    struct slowlog_entry *entry = mem_alloc_uncounted(sizeof *entry);
    entry->reply = out.bytes;
    chain_append(&slowlog->entries, &entry->link);
    slowlog->count++;
    slowlog_trim(slowlog, call->engine->settings.slowlog_max_len);
}

void slowlog_trim(struct slowlog *slowlog, size_t count)
{
    for (; slowlog->count > count; slowlog->count--) {
        struct slowlog_entry *oldest =
            CHAIN_ITEM(slowlog->entries.first, struct slowlog_entry, link);
        chain_remove(&slowlog->entries, &oldest->link);
        buffer_free(&oldest->reply);
        mem_free(oldest);
    }
}
