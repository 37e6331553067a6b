#include "server/engine/handouts.h"

#include "core/base/mem.h"

enum { MOST_KEPT_BYTES = 256 << 10 };

static struct handout *record_at(const struct handouts *handouts, size_t offset)
{
    return (struct handout *)(void *)(handouts->records.data + offset);
}

__attribute__((noinline)) static bool begin(struct session *session)
{
    if (!session->owner->confirms_handouts)
        return false;
    session->handouts = mem_alloc_uncounted_zeroed(sizeof *session->handouts);
    session->handouts->session = session;
    chain_append(&session->engine->handouts, &session->handouts->link);
    return true;
}

void handouts_free(struct chain *chain, struct handouts *handouts)
{
    chain_remove(chain, &handouts->link);
    buffer_free(&handouts->records);
    mem_free(handouts);
}

static void end(struct session *session)
{
    handouts_free(&session->engine->handouts, session->handouts);
    session->handouts = NULL;
}

void handouts_close_run(struct session *session)
{
    struct handouts *handouts = session->handouts;
    if (!handouts || handouts->run_end == 0)
        return;
    struct buffer *records = &handouts->records;
    bool is_finished = handouts->finished == records->length;
    size_t added =
        (size_t)(handouts->run_end - record_at(handouts, handouts->run_offset)->reply_end);
    buffer_reserve(records, added + sizeof(uint64_t));
    struct handout *run = record_at(handouts, handouts->run_offset);
    buffer_copy((char *)(run + 1) + run->key_length + run->text_length,
                session->out.bytes.data + (run->reply_end - session->out_taken), added);
    run->text_length += added;
    run->reply_end += added;
    records->length = handouts->run_offset + handout_size(run);
    handouts->finished = is_finished ? records->length : handouts->finished;
    handouts->run_end = 0;
}

void handouts_note(struct call *call, const struct key *key, enum handout_source source,
                   size_t start)
{
    struct session *session = call->session;
    if (!session->handouts && !begin(session))
        return;
    handouts_close_run(session);
    struct handouts *handouts = session->handouts;
    struct slice text = {call->out->bytes.data + start, call->out->bytes.length - start};
    size_t size = handout_size_for(key->name.length, text.length);
    struct handout *handout = (void *)buffer_reserve(&handouts->records, size);
    *handout = (struct handout){
        .reply_end = session_output_end(session),
        .number = call->engine->changes,
        .deadline = entry_deadline(*key->ref),
        .text_length = text.length,
        .key_length = (uint32_t)key->name.length,
        .generation = key->db->generation,
        .source = source,
        .is_run = start == call->reply_start && text.data[0] == '$' && !call->in_transaction,
    };
    buffer_copy((char *)(handout + 1), key->name.data, key->name.length);
    buffer_copy((char *)(handout + 1) + key->name.length, text.data, text.length);
    handouts->run_end = handout->is_run ? handout->reply_end : 0;
    handouts->run_hash = key->hash;
    handouts->run_offset = handouts->records.length;
    handouts->run_source = source;
    handouts->records.length += size;
}

void handouts_forget(struct session *session)
{
    handouts_close_run(session);
    session->handouts->records.length = session->handouts->finished;
}

void handouts_extend_to_exec(struct session *session)
{
    struct handouts *handouts = session->handouts;
    for (size_t at = handouts->finished; at < handouts->records.length;
         at += handout_size(record_at(handouts, at)))
        record_at(handouts, at)->reply_end = session_output_end(session);
}

void handouts_confirm(struct session *session, uint64_t received, bool expects_more)
{
    handouts_close_run(session);
    struct handouts *handouts = session->handouts;
    struct buffer *records = &handouts->records;
    size_t confirmed = received >= session->write_reply_end ? handouts->finished : 0;
    while (confirmed < handouts->finished && record_at(handouts, confirmed)->reply_end <= received)
        confirmed += handout_size(record_at(handouts, confirmed));
    handouts->finished -= confirmed;
    records->length -= confirmed;
    if (records->length > 0) {
        if (confirmed > 0)
            memmove(records->data, records->data + confirmed, records->length);
        struct handout *first = record_at(handouts, 0);
        if (first->is_run && received + first->text_length > first->reply_end)
            first->arrived = (size_t)(received + first->text_length - first->reply_end);
    } else if (expects_more) {
        buffer_clear(records, MOST_KEPT_BYTES);
    } else {
        end(session);
    }
}

void handouts_give_back(struct session *session)
{
    if (!session->handouts)
        return;
    handouts_close_run(session);
    if (session->handouts->records.length == 0) {
        end(session);
        return;
    }
    chain_remove(&session->engine->handouts, &session->handouts->link);
    chain_append(&session->engine->returns, &session->handouts->link);
    session->handouts->session = NULL;
    session->handouts = NULL;
}
